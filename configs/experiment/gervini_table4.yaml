defaults:
  - gervini_table3
  - _self_

title: "Gervini, Table 4: bias and variance of the slope, clean data, p = 5"
published: {table: gervini_table4}
design: {beta: [C, D]}
