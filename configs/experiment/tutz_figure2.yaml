defaults:
  - /paper/tutz
  - _self_

title: "Tutz, Figure 2: squared error of smoothing against ML, sample by sample"
design: {n: [20, 30]}
estimators: {smooth_se: null, smooth_l1: null, resistant: null, smooth_resistant: null, smooth_resistant_cv: null}
plots: [{_target_: paired, of: prob_mse}]
