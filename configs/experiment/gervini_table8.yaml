defaults:
  - gervini_table7
  - /contamination: point_mass
  - _self_

title: "Gervini, Table 8: 95% intervals for the slope under a point mass"
published: {table: gervini_table8}
aims: What do outliers do to the intervals' coverage and length?
design: {n: 100, epsilon: [0.01, 0.05, 0.10], k: 2}
contamination:
  others: ${by_reading:keep,zero}
table: {blocks: [epsilon]}
