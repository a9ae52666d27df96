defaults:
  - /paper/gervini_designs
  - _self_

title: "Gervini, Table 2: maximum asymptotic squared bias"
published: {table: gervini_table2}
exact: true
coefficients: value
model: {_target_: simstudy.papers.asymptotics.population}
estimators:
  hard: &hard
    _target_: simstudy.papers.asymptotics.max_bias
    weight: hard
    step: ${by_reading:0.1,0.002}
  huber: {<<: *hard, weight: huber}
  gauss: {<<: *hard, weight: gauss}
design: {beta: [A, B], epsilon: [0.1, 0.2], alpha: [0.50, 0.25, 0.10, 0.05]}
measures: {max_bias: estimate}
table: {blocks: [epsilon], rows: [alpha], columns: [beta, estimator], digits: 2}
