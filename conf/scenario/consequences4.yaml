defaults: [example4, _self_]

title: Example IV
description: >-
  The fitted model lacks the square of x1. These are the paper's cells, and three more in which
  x1 has no linear term, to show the size of its test.

grid:
  beta1: 0.25
  right_model: y ~ x1 + x2 + I(x1^2) + (x1 | id)
cells: [{}, {n: 50, beta1: 0}]
mean: -1 + beta1*x1 + 0.5*x2 + beta3*x1^2

null_at: {beta3: 0}
estimands: {x1: beta1, x2: 0.5}
labels: {beta1: '$\beta_1$'}
