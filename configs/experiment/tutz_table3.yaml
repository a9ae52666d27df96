defaults:
  - /paper/tutz
  - _self_

title: "Tutz, Table 3: distance from the true coefficients"
published: {table: tutz_table3, reps: 200}
design: {n: [10, 20, 30]}
estimators: {smooth_l1: null, resistant: null, smooth_resistant: null, smooth_resistant_cv: null}
measures: {prob_mse: null, log_ratio_prob_mse: null}
table: {rows: [n], columns: [estimator, measure]}
