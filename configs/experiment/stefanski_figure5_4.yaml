defaults:
  - stefanski_figure5_1
  - _self_

title: "Stefanski, Figure 5.4: normalised observed influence by fitted logit"
plots: [{_target_: simstudy.papers.figures.vaso_diagnostics, view: influence_by_logit}]
