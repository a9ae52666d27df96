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
