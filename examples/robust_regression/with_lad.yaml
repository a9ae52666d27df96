defaults: [robust_regression, _self_]

title: "Least absolute deviations against least squares, Huber and MM"
reps: 300
labels: {lad: LAD}
estimators:
  lad: {_target_: lad.least_absolute_deviations}
