defaults:
  - /model: linear
  - /estimator: linear
  - _self_

title: "Least squares, Huber and MM under outliers in linear regression"
aims: >-
  What does each estimator cost on clean data, and what happens to it when 10% of the rows have a
  wrong response, or wrong covariates?
reps: 1000
model: {n: 60, beta: [1, 2, -1]}
design: {outliers: [clean, vertical, leverage]}
levels:
  outliers:
    clean: {}
    vertical: {contamination: {_target_: gross_errors, epsilon: 0.1, shift: 20}}
    leverage: {contamination: {_target_: leverage, epsilon: 0.1, size: -10}}
losses:
  distance: {_target_: beta_distance}
  squared_distance: {_target_: beta_distance, squared: true}
measures:
  distance: {_target_: mean, of: distance, digits: 3}
  efficiency: {_target_: relative_efficiency, of: squared_distance, where: {outliers: clean}, digits: 2}
table: {rows: [estimator], columns: [measure, outliers]}
labels:
  ols: OLS
  huber: Huber
  mm: MM
  distance: distance from β
  outliers=clean: clean
  outliers=vertical: vertical outliers
  outliers=leverage: bad leverage
plots:
  - {_target_: tradeoff, efficiency: efficiency, risk: distance, clean: {outliers: clean}}
  - {_target_: lollipop, measure: distance}
