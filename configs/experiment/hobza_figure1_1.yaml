title: "Hobza et al., Figure 1.1: distribution of a smoothed response"
exact: true
model: {_target_: simstudy.papers.curves.no_data}
coefficients: value
design:
  z: [-0.25, 0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.25]
estimators:
  p = 0.2: {_target_: simstudy.papers.curves.smoothed_distribution, p: 0.2}
  p = 0.8: {_target_: simstudy.papers.curves.smoothed_distribution, p: 0.8}
measures: {F: estimate}
table: {digits: 3}
plots: [{_target_: lines, x: z}]
