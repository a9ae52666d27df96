defaults:
  - /paper/rousseeuw
  - /model: logistic
  - _self_

title: "Rousseeuw and Christmann, Table 1: bias on clean data"
published: {table: rousseeuw_table1, reps: 1000}
aims: How biased are the estimators in small samples that overlap?
reps: 1000
design: {case: [A, B, C], n: [20, 50, 100]}
levels:
  case:
    A: {model: {beta: [1, 0, 0]}}
    B: {model: {beta: [1, 1, 2]}}
    C: {model: {beta: [1, 1, 2], covariates: t, df: 3}}
    D: {model: {beta: [1, 1, 2]}, contamination: {_target_: point_mass, k: [10, 10], response: 0, epsilon: 0.1}}
    E: {model: {beta: [1, 1, 2]}, contamination: {_target_: point_mass, k: [10, 10], response: 0, count: 1}}
    F: {model: {beta: [1, 1, 2]}, contamination: {_target_: point_mass, k: [10, 10], response: 0, count: 2}}
estimators:
  wemel: {starts: 50}
  ksc:
    limit: ${by_reading:50,inf}  # calibrated to the printed standard errors
failures: {rule: drop, decided_by: [ml]}  # ML fails exactly when a sample has no overlap
measures:
  bias: {}
  bias_se: {reps: 1000}
  no_overlap: {_target_: failure_count, where: {estimator: ml}, digits: 0}
labels: {bias_se: SE, no_overlap: no overlap}
table: {blocks: [case], rows: [n, coefficient], columns: [estimator, measure], digits: 3}
