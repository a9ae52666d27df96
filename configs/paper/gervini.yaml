# @package _global_
defaults:
  - /model: logistic
  - /estimator: gervini
  - gervini_designs
  - _self_

reps: 5000
coefficients: x1
published: {reps: 5000}
table: {digits: 2}
