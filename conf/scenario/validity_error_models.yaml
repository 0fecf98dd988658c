title: Error models
description: Six visits at the times x1, in two arms x2. The errors are modelled, and rightly so.

# `fan` is the factor by which the errors' sd grows along x1, and `rho` their serial correlation.
grid: {n: [25, 100], fan: 1, rho: 0, model: "y ~ x1 * x2 + (1 | id)"}
null_at: {}
cells:
  - {fan: 4, model: "y ~ x1 * x2 + (1 | id) + sigma(x1)"}
  - {rho: 0.5, model: "y ~ x1 * x2 + (1 | id) + ar(row | id)"}
  - {fan: 4, rho: 0.5, model: "y ~ x1 * x2 + (1 | id) + sigma(x1) + ar(row | id)"}

groups:
  id:
    count: n
    covariates: {x2: 'cycle(0, 1)'}
    effects: {intercept: 0.5}
rows: 6
covariates:
  x1: row / 5
mean: 1 + 0.5*x1 + 0.5*x2
error_variance: 0.5 * fan^(2*x1 - 1)
errors: {law: normal, ar1: rho}

formula: model
