command: python -m simstudy experiment=swept seed=1
model:
  _target_: linear
  beta:
  - 1
  - 2
estimators:
- ols
- huber
design:
  n: 20
contamination:
  _target_: gross_errors
  epsilon: 0.1
  shift: 5
measures:
- bias
- rmse
reps: 10
seed: 1
levels: {}
exclude: []
losses: []
coefficients: null
failures: {}
precision: null
time_limit: null
exact: false
limits: {}
name: swept
title: ''
aims: ''
labels: {}
table: {}
plots: []
downweighted: 0
published: null
versions:
  simstudy: 0.3.0
  python: 3.11.7
  numpy: 2.4.6
  scipy: 1.17.1
  numba: 0.68.1
  pandas: 3.1.2
  pyarrow: 27.0.0
  hydra-core: 1.3.8
