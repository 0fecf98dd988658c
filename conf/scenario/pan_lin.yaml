title: Random intercepts
description: >-
  The fitted model lacks the quadratic term in x1. The equation is from an unlabelled example in the
  history of the R package gofLMM, and the grid is ours.

grid:
  n: [50, 100]
  n_i: 5
  beta3: [0, 0.5, 1, 1.5]
null_at: {beta3: 0}
labels: {n: $n$, n_i: $n_i$, beta3: '$\beta_3$', x1: $x_1$, x2: $x_2$}

groups:
  id:
    count: n
    effects: {intercept: 1}
rows: n_i
covariates:
  x1: uniform(0, 1)
  x2: uniform(0, 1)
mean: -1 + x1 + x2 + beta3*x1^2
error_variance: 1

formula: y ~ x1 + x2 + (1 | id)
