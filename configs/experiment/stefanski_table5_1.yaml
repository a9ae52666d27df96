defaults:
  - /paper/stefanski
  - _self_

title: "Stefanski, Table 5.1: bounded-influence fits to the vaso-constriction data"
published: {table: stefanski_table5_1}
design: {bound_factor: [.inf, 2.0, 1.75, 1.5, 1.25]}
exclude:  # ML is the fit with no bound
  - {bound_factor: .inf, estimator: [mallows_invariant, kw_one_step, kw_one_step_c0]}
  - {bound_factor: [2.0, 1.75, 1.5, 1.25], estimator: ml}
table: {blocks: [bound_factor]}
