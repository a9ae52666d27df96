defaults:
  - gervini_table5
  - _self_

title: "Gervini, Table 6: MSE of the slope under a point mass, p = 5"
published: {table: gervini_table6}
design: {beta: [C, D]}
contamination:
  others: ${by_reading:keep,zero}
