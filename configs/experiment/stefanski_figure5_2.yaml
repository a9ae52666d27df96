defaults:
  - stefanski_figure5_1
  - _self_

title: "Stefanski, Figure 5.2: contours of the Mallows weights"
plots: [{_target_: simstudy.papers.figures.vaso_diagnostics, view: weights}]
