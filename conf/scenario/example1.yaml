title: Example I
description: The fitted model is the one that made the data.

grid:
  n: [50, 75]
  n_i: [5, 10, 20]
  slope_variance: 0.25
  beta3: 0
  intercept_variance: 0.25
  error_variance: 0.5
null_at: {beta3: 0}
labels:
  n: $n$
  n_i: $n_i$
  beta3: $\beta_3$
  slope_variance: $\sigma^2_{b,1}$
  intercept_variance: $\sigma^2_{b,0}$
  error_variance: $\sigma^2_\epsilon$
  x1: $x_1$
  x2: $x_2$

groups:
  id:
    count: n
    effects: {intercept: intercept_variance, x1: slope_variance}
rows: n_i
covariates:
  x1: uniform(0, 1)
  x2: uniform(0, 1)
mean: -1 + 0.25*x1 + 0.5*x2 + beta3*x1^2
error_variance: error_variance
errors: {law: normal}

formula: y ~ x1 + x2 + (x1 | id)
