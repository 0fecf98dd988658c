title: A Poisson response
description: >-
  The covariate x varies within the clusters, and z between them. The fitted model lacks the square
  of x, so it is right only where that has no effect.

grid:
  n: [10, 25, 75]
  n_i: [3, 10]
  square: [0, 0.15]
null_at: {square: 0}
labels:
  n: $n$
  n_i: $n_i$

groups:
  id:
    count: n
    covariates: {z: 'normal(0, 1)'}
    effects: {intercept: 0.25}
rows: n_i
covariates:
  x: uniform(-1.7, 1.7)
family: poisson
mean: 1 + 0.5*x + 0.3*z + square*(x^2 - 1)

formula: y ~ x + z + (1 | id)
