defaults:
  - /paper/rousseeuw
  - /model: dataset
  - _self_

title: "Rousseeuw and Christmann, Table 3: estimates on four data sets"
published: {table: rousseeuw_table3}
exact: true
design: {dataset: [banknote, vaso, foodstamp, toxoplasmosis]}
estimators:
  wemel_pca:
    _target_: wemel
    distances: ${by_reading:classical,pca}
    columns: [x1, x2, x3]
  ksc_3_7: {_target_: schweppe, bound: 3.7}
levels:
  dataset:
    banknote: {model: {dataset: banknote}}
    vaso:
      model: {dataset: vaso}
      estimators:
        wemel:
          _model_:
            dataset: ${by_reading:vaso_003,vaso}
    foodstamp:
      model: {dataset: foodstamp}
      estimators:
        wemel: {columns: [x3], cutoff: 6.25}  # the cut-off is calibrated to the printed rows
        ksc:
          bound: ${by_reading:3.0,3.2}
    toxoplasmosis:
      model: {dataset: toxoplasmosis}
      estimators:
        wemel: {columns: [x1], cutoff: 6.25}
exclude:
  - {estimator: wemel_pca, dataset: [banknote, vaso, toxoplasmosis]}
  - {estimator: ksc_3_7, dataset: [banknote, foodstamp, toxoplasmosis]}
measures: {estimate: {}}
table: {blocks: [dataset], rows: [estimator], columns: [coefficient], digits: 2}
