# simstudy worst-case experiment=worst_logistic over.k=0,20
defaults:
  - /model: logistic
  - /estimator: [robust, rivals]
  - _self_

title: "Robust logistic regression under a misclassified point mass"
aims: >-
  How far can outliers at x = (k, 0), with the less likely response, move each estimator? None of
  the papers ran this study.
reps: 1000
model: {n: 200, beta: [0, 1.5, 0]}
contamination: {_target_: point_mass, others: zero}
design: {epsilon: [0, 0.02, 0.05, 0.1], k: 3}
common: [epsilon]
estimators:
  wemel: {starts: 50}
  weighted_ml: {starts: 50}
  weighted_bianco_yohai: {starts: 50}
  morgenthaler: {}
  bianco_yohai: {}
measures: {total_mse: {}}
labels: {epsilon: ε}
plots:
  - {_target_: lines, x: epsilon}
  - {_target_: tradeoff, risk: total_mse, clean: {epsilon: 0}, where: {epsilon: [0, 0.05]}}
