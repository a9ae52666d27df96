defaults:
  - /paper/tutz
  - _self_

title: "Tutz, Table 4: smoothing and resistant fitting, clean data"
published: {table: tutz_table4, reps: 200}
estimators: {smooth_se: null, smooth_l1: null}
