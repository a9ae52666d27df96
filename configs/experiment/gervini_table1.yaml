defaults:
  - /paper/gervini_designs
  - _self_

title: "Gervini, Table 1: asymptotic efficiency of the slope"
published: {table: gervini_table1}
exact: true
coefficients: value
model: {_target_: simstudy.papers.asymptotics.population}
estimators:
  hard: &hard
    _target_: simstudy.papers.asymptotics.efficiency
    weight: hard
  huber: {<<: *hard, weight: huber}
  gauss: {<<: *hard, weight: gauss}
design: {beta: [A, B], alpha: [0.50, 0.25, 0.10, 0.05]}
measures: {are: estimate}
table: {rows: [alpha], columns: [beta, estimator], digits: 2}
