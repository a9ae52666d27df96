defaults:
  - hobza_table4_1
  - _self_
  - override /contamination: leverage

title: "Hobza et al., Table 4.2: one coefficient, leverage points"
published: {table: hobza_table4_2}
contamination:
  by: count
  response: redraw
  record: ${by_reading:original,moved}
estimators:  # the closed form needs x = 1 or -1, so recorded leverage points take the general fit
  median: ${by_reading:{_target_:median_proportion,scale:logit},{_target_:median}}
  median_5: ${by_reading:{_target_:median_proportion,scale:logit,k:5},{_target_:median,k:5}}
  median_10: ${by_reading:{_target_:median_proportion,scale:logit,k:10},{_target_:median,k:10}}
  median_50: ${by_reading:{_target_:median_proportion,scale:logit,k:50},{_target_:median,k:50}}
