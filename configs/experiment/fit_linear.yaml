defaults:
  - /model: from_file
  - /estimator: linear
  - _self_

title: "Robust linear fits to your own data"
data: ???
formula: ???
exact: true
measures: {estimate: {}, se: model_se, lower_95: lower_limit, upper_95: upper_limit}
labels: {lower_95: lower 95% limit, upper_95: upper 95% limit}
downweighted: 5
table: {blocks: [measure], rows: [coefficient], columns: [estimator]}
plots: [{_target_: lollipop, measure: estimate}]
