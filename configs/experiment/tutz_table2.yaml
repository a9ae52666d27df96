defaults:
  - tutz_table1
  - _self_

title: "Tutz, Table 2: error of the fitted probabilities, uniform covariates"
published: {table: tutz_table2}
model: {covariates: uniform, scale: 2}
