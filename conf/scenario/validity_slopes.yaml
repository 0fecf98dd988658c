defaults: [validity_pairs, _self_]

title: Slopes
description: Six rows a unit, with a random slope that is fitted.
grid: {slope: 0.5}
null_at: {slope: 0.5}
cells:
  - {n: [10, 25, 400]}
  - {law: [gamma, t]}
  - {rho: 0.7}
  - {fan: 4}
rows: 6
formula: y ~ x1 + x2 + (x1 | id)
