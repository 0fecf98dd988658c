defaults: [validity_pairs, _self_]

title: Unbalanced
description: Geometric sizes with a mean of five rows, so one unit in five has a single row.
cells:
  - {n: [10, 25, 100]}
  - {law: [gamma, t]}
  - {slope: 1}
  - {rho: 0.7}
  - {fan: 4}
rows: geometric(0.2)
