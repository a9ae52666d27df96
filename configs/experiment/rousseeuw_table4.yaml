defaults:
  - rousseeuw_table3
  - _self_

title: "Rousseeuw and Christmann, Table 4: odds ratios on four data sets"
published: {table: rousseeuw_table4}
coefficients: [x1, x2, x3, x4, x5, x6]
measures:
  estimate: null
  odds_ratio:
    decimals: ${by_reading:2,null}
  unrounded:
    _target_: odds_ratio
    name: odds_ratio
    where: {dataset: [vaso, foodstamp], estimator: [ml, mel]}
