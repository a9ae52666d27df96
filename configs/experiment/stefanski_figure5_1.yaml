defaults:
  - /paper/stefanski
  - _self_

title: "Stefanski, Figure 5.1: the vaso-constriction responses"
design: {bound_factor: 1.5, attenuation: none}
estimators: {ml: null, kw_one_step: null, kw_one_step_c0: null}
plots: [{_target_: simstudy.papers.figures.vaso_diagnostics, view: responses}]
