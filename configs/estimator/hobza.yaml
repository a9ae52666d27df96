# @package estimators
ml:
  _target_: ml
  limit: &limit ${by_reading:50,inf}  # calibrated to the printed rejection rates
morgenthaler: {_target_: morgenthaler, limit: *limit}
croux_haesbroeck: {_target_: croux_haesbroeck, limit: *limit}
bianco_yohai:
  _target_: bianco_yohai
  c: ${by_reading:3.506557897319982,1}  # -ln 0.03
  limit: *limit
median: {_target_: median, limit: *limit}
median_5: {_target_: median, k: 5, limit: *limit}
median_10: {_target_: median, k: 10, limit: *limit}
median_50: {_target_: median, k: 50, limit: *limit}
