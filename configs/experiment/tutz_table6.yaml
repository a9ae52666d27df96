defaults:
  - /model: dataset
  - /paper/tutz_methods
  - _self_

title: "Tutz, Table 6: estimates on the vaso-constriction data"
published: {table: tutz_table6}
exact: true
model:
  dataset: ${by_reading:vaso_003,vaso}
estimators:
  ml: {_model_: {dataset: vaso}}
  smooth_kl: {scheme: symmetric}
  smooth_se: null
  smooth_l1: null
measures: [estimate]
labels: {x1: log volume, x2: log rate}
table: {rows: [estimator], columns: [coefficient], digits: 3}
