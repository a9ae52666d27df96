defaults:
  - /paper/hobza
  - /model: bernoulli
  - _self_

title: "Hobza et al., Table 3.1: estimating a proportion"
published: {table: hobza_table3_1}
aims: How quickly does the median estimator approach ML as k grows?
design: {p0: [0.1, 0.2, 0.5], n: [10, 20, 50, 100]}
estimators:
  ml: {_target_: proportion}
  median: &median
    _target_: median_proportion
    misprinted: ${by_reading:false,true}
  median_5: {<<: *median, k: 5}
  median_10: {<<: *median, k: 10}
  median_50: {<<: *median, k: 50}
  median_100: {<<: *median, k: 100}
coefficients: p
measures: [mae, rmse]
table: {blocks: [p0]}
