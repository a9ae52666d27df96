defaults:
  - /paper/tutz
  - _self_

title: "Tutz, Table 1: error of the fitted probabilities, binary covariates"
published: {table: tutz_table1, reps: 200}
aims: How much does cross-validated response smoothing gain on ML in very small samples?
design: {p: [2, 4, 8, 16], n: [10, 20, 30, 40]}
exclude:
  - {p: 2, n: [30, 40]}
  - {p: [4, 8], n: 40}
  - {p: 16, n: 10}
estimators: {resistant: null, smooth_resistant: null, smooth_resistant_cv: null}
measures: {beta_distance: null, log_ratio_beta_distance: null}
table: {rows: [p, n], columns: [measure, estimator]}
