defaults:
  - /paper/gervini
  - _self_

title: "Gervini, Table 7: 95% intervals for the slope, clean data"
published: {table: gervini_table7}
aims: Do the sandwich intervals hold their level in small samples?
design: {beta: [A, B, C, D], n: [50, 100, 500]}
estimators:
  schweppe: null
  fixed_hard_25: null
  fixed_hard_10: null
  adaptive_hard_10: null
  adaptive_gauss_25: null
measures:
  coverage_pct: {_target_: coverage, scale: 100, digits: 1}
  median_length: {_target_: median_interval_length}
table: {blocks: [n], rows: [estimator], columns: [beta, measure]}
