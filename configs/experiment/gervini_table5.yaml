defaults:
  - /paper/gervini
  - /contamination: point_mass
  - _self_

title: "Gervini, Table 5: MSE of the slope under a point mass, p = 2"
published: {table: gervini_table5}
aims: How well do robust weights resist misclassified outliers at x = k?
design: {beta: [A, B], n: 100, epsilon: [0.1, 0.2], k: [2, 5]}
measures:
  mse_x10: {_target_: mse, scale: 10}
table: {blocks: [epsilon], rows: [estimator], columns: [beta, k]}
