defaults: [example1, _self_]

title: Example IV
description: The fitted model lacks the quadratic term in x1.

grid:
  n_i: 10
  beta3: [0.5, 1, 1.5]
