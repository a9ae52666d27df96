defaults:
  - stefanski_figure5_1
  - _self_

title: "Stefanski, Figure 5.9: normalised observed influence with attenuation t*"
design: {attenuation: t_star}
plots: [{_target_: simstudy.papers.figures.vaso_diagnostics, view: influence_by_logit}]
