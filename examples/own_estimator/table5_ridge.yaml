defaults: [gervini_table5, _self_]

estimators:
  ridge: {_target_: ridge.ridge_logit, penalty: 0.01}
