defaults:
  - tutz_figure2
  - _self_

title: "Tutz, Figure 3: distance of smoothing against ML, sample by sample"
design: {n: 30}
plots: [{_target_: paired, of: beta_distance}]
