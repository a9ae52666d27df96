defaults:
  - /paper/gervini
  - _self_

title: "Gervini, Table 3: bias and variance of the slope, clean data, p = 2"
published: {table: gervini_table3}
aims: How much efficiency do robust weights cost when there are no outliers?
design: {beta: [A, B], n: [100, 500]}
measures:
  sqrt_n_bias: {_target_: bias, scale: sqrt_n}
  n_var: {_target_: variance, scale: n}
table: {blocks: [n], rows: [estimator], columns: [beta, measure]}
