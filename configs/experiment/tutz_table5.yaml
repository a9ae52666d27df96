defaults:
  - tutz_table4
  - /contamination: transposition
  - _self_

title: "Tutz, Table 5: smoothing and resistant fitting, five transposed responses"
published: {table: tutz_table5}
contamination: {count: 5}
estimators:
  smooth_kl:
    scheme: ${by_reading:symmetric,mean_preserving}
  smooth_resistant_cv: null
