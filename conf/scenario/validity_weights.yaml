title: Weights
description: Six rows a unit. Each is the mean of w observations, and is weighted by w.

grid: {n: [25, 100]}
null_at: {}

groups:
  id:
    count: n
    covariates: {x2: 'normal()'}
    effects: {intercept: 0.5}
rows: 6
covariates:
  x1: uniform(0, 1)
  w: integers(1, 10)
mean: 1 + 0.5*x1 + 0.5*x2
error_variance: 2 / w

formula: y ~ x1 + x2 + (1 | id)
weights: w
