# @package _global_
defaults:
  - /estimator: rousseeuw
  - _self_

labels: {ml: ML, mel: MEL, wemel: WEMEL, wemel_pca: "WEMEL, PCA", ksc: KSC, ksc_3_7: "KSC, 3.7"}
