# @package estimators
ml:
  _target_: ml
  stopping: &stopping ${by_reading:glm,exact}
resistant: {_target_: pregibon, stopping: *stopping}
smooth_kl: {_target_: smoothing, loss: kl, stopping: *stopping}
smooth_se: {_target_: smoothing, loss: squared, stopping: *stopping}
smooth_l1: {_target_: smoothing, loss: l1, stopping: *stopping}
smooth_resistant: &both
  _target_: resistant_smoothing
  stopping: *stopping
  # Twice the paper's alpha. The shorter grid is calibrated to Tables 4 and 5.
  strength: ${by_reading:[0,0.1,0.2,0.3,0.4,0.5,0.6,0.7],[0,0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,1]}
smooth_resistant_cv: {<<: *both, gamma: [0.5, 1, 1.809025, 3]}
