# @package estimators
# by_reading gives its first value under reading=tables and its second under reading=text.
ml: {_target_: ml}
schweppe:
  _target_: schweppe
  bound: 1.5
  start: zero
  variance: ${by_reading:sign_slip,exact}
fixed_hard_25: &weighted
  _target_: weighted_ml
  threshold: fixed
  weight: hard
  alpha: 0.25
  scatter: ${by_reading:median_mad,mcd}
  starts: 50  # calibrated to Table 6
  reweight: false
  consistency: median
  clean_threshold: ${by_reading:infinite,largest}
  squared_weights: ${by_reading:true,false}
fixed_hard_10: {<<: *weighted, alpha: 0.10}
fixed_gauss_25: {<<: *weighted, weight: gauss}
adaptive_hard_25: {<<: *weighted, threshold: adaptive}
adaptive_hard_10: {<<: *weighted, threshold: adaptive, alpha: 0.10}
adaptive_gauss_25: {<<: *weighted, threshold: adaptive, weight: gauss}
