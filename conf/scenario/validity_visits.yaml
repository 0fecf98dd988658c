defaults: [validity_pairs, _self_]

title: Visits
description: Six visits at the times x1, in two arms x2. Dropout follows the last response.
grid: {leaving: 0}
cells:
  - {n: [10, 25, 60, 400]}
  - {n: [10, 60], law: gamma}
  - {law: t}
  - {leaving: 1}
  - {slope: 1}
  - {rho: 0.7}
  - {fan: 4}
  - {bend: 1.5}
groups:
  id:
    covariates: {x2: 'cycle(0, 1)'}
rows: 6
covariates:
  x1: row / 5
dropout: leaving * plogis(-2 - 1.5*(y_previous - 1.5))
formula: y ~ x1 * x2 + (1 | id)
