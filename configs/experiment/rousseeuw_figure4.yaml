defaults:
  - /paper/rousseeuw
  - _self_

title: "Rousseeuw and Christmann, Figure 4: fits to ten points and a few more"
exact: true
model: {_target_: simstudy.papers.curves.ten_points}
design: {panel: [a, b, c, d]}
levels:
  panel:
    a: {model: {added: [[11, 1]]}}
    b: {model: {added: [[11, 0]]}}
    c: {model: {added: [[15, 0]]}}
    d: {model: {added: [[15, 0], [-5, 1]]}}
estimators:
  wemel: {cutoff: 6.25}
measures: [estimate]
table: {rows: [panel, coefficient], columns: [estimator], digits: 3}
plots: [simstudy.papers.figures.fitted_curves]
