defaults:
  - rousseeuw_table1
  - _self_

title: "Rousseeuw and Christmann, Table 2: bias with bad leverage points"
published: {table: rousseeuw_table2}
aims: How far do misclassified points at (10, 10) pull the estimators?
design: {case: [D, E, F]}
