defaults:
  - /paper/stefanski
  - _self_

title: "Stefanski, Section 5.3: further fits to the vaso-constriction data"
published: {table: stefanski_examples}
design:
  display: [5.3.2, 5.3.3, 5.3.10, text]
  subset: [without_4_18, all]
  attenuation: [none, t_star]
  bound_factor: [.inf, 1.5]
levels:
  subset:
    all: {}
    without_4_18: {model: {without_rows: [4, 18]}}
exclude:  # each display shows one combination
  - {display: [5.3.2, 5.3.3], subset: all}
  - {display: [5.3.10, text], subset: without_4_18}
  - {display: [5.3.2, 5.3.3, text], attenuation: t_star}
  - {display: 5.3.10, attenuation: none}
  - {display: 5.3.2, bound_factor: 1.5}
  - {display: [5.3.3, 5.3.10, text], bound_factor: .inf}
  - {display: 5.3.2, estimator: [mallows_invariant, kw_one_step, kw_one_step_c0]}
  - {display: [5.3.3, 5.3.10, text], estimator: ml}
  - {display: text, estimator: [mallows_invariant, kw_one_step_c0]}
losses:
  weight_4: {_target_: weight, row: 4}
  weight_18: {_target_: weight, row: 18}
measures:
  weight_4: {_target_: mean, of: weight_4, name: weight, keys: {observation: 4}, where: {display: text}}
  weight_18: {_target_: mean, of: weight_18, name: weight, keys: {observation: 18}, where: {display: text}}
labels: {observation: row}
table: {blocks: [display, subset, attenuation, bound_factor], rows: [estimator, measure, observation]}
