defaults:
  - stefanski_figure5_1
  - _self_

title: "Stefanski, Figure 5.3: normalised observed influence by observation"
plots: [{_target_: simstudy.papers.figures.vaso_diagnostics, view: influence}]
