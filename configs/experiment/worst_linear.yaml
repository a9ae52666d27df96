# simstudy worst-case experiment=worst_linear over.k=0,10 over.response=0,30
defaults:
  - /model: linear
  - /estimator: linear
  - _self_

title: "Least squares, Huber and MM under a point mass"
aims: >-
  How far can outliers at x = (k, 0) with one response move each estimator? All three are
  equivariant, so β = 0 loses nothing.
reps: 1000
model: {n: 60, beta: [0, 0, 0]}
contamination: {_target_: point_mass, others: zero}
design: {epsilon: [0, 0.05, 0.1, 0.2], k: 10, response: 8}
common: [epsilon]
measures: {total_mse: {}}
labels: {ols: OLS, huber: Huber, mm: MM, epsilon: ε}
plots:
  - {_target_: lines, x: epsilon}
  - {_target_: tradeoff, risk: total_mse, clean: {epsilon: 0}, where: {epsilon: [0, 0.1]}}
