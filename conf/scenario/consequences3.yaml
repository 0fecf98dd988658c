defaults: [example3, _self_]

title: Example III
description: >-
  The fitted model lacks the random slope of x1. These are the paper's cells, and three more in
  which x1 has no effect, to show the size of its test.

grid:
  beta1: 0.25
  right_model: y ~ x1 + x2 + (x1 | id)
cells: [{}, {n: 50, beta1: 0}]
mean: -1 + beta1*x1 + 0.5*x2 + beta3*x1^2

null_at: {slope_variance: 0}
null_for: {F: {beta3: 0}, Fs: {beta3: 0}, fixed: {beta3: 0}}
estimands: {x1: beta1, x2: 0.5}
labels: {beta1: '$\beta_1$'}
