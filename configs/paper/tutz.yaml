# @package _global_
defaults:
  - /model: logistic
  - tutz_methods
  - _self_

reps: 200
model: {covariates: signs}
design: {p: 8, n: 30}
levels:
  p:  # other values of p take the slopes 1, (p - 1)/p, ..., 1/p
    2: {model: {beta: [0, 1, 0.2]}}
    4: {model: {beta: [0, 1, 0.7, 0.4, 0.1]}}
losses:
  prob_mse: {}
  beta_distance:
    squared: ${by_reading:false,true}
measures:
  prob_mse:
    _target_: mean
    of: prob_mse
    scale: ${by_reading:1,n}
    digits: 4
  log_ratio_prob_mse: {_target_: log_loss_ratio, of: prob_mse}
  beta_distance: {_target_: mean, of: beta_distance}
  log_ratio_beta_distance: {_target_: log_loss_ratio, of: beta_distance}
table: {rows: [estimator], columns: [measure], digits: 3}
