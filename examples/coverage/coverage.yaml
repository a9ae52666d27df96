title: Coverage of 95% intervals for a slope
model: linear.linear
design: {spread: [0, 0.5], n: [20, 50, 200]}
estimators:
  classical: linear.ols
  sandwich: {_target_: linear.ols, errors: HC3}
coefficients: x1
measures: [bias, model_se_error, coverage]
