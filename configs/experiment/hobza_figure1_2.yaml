title: "Hobza et al., Figure 1.2: the median function and its inverse"
exact: true
model: {_target_: simstudy.papers.curves.no_data}
coefficients: value
design:
  p: [0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75,
      0.8, 0.85, 0.9, 0.95, 1]
estimators:
  median: {_target_: simstudy.papers.curves.median_function}
  inverse:
    _target_: simstudy.papers.curves.inverse_median
    misprinted: ${by_reading:false,true}
measures: {function: estimate}
labels: {median: m(p), inverse: inverse of m at p + 1/2}
table: {digits: 3}
plots: [{_target_: lines, x: p}]
