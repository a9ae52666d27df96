defaults:
  - /paper/tutz
  - _self_

title: "Tutz, Figure 4: resistant fits against ML, sample by sample"
estimators: {smooth_kl: null, smooth_se: null, smooth_l1: null, smooth_resistant_cv: null}
plots: [{_target_: paired, of: [prob_mse, beta_distance]}]
