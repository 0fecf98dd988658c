defaults: [example1, _self_]

title: Example III
description: The fitted model lacks the random slope. Its fixed part is right.

grid:
  n_i: 10
  slope_variance: [0.5, 1, 1.5]
null_at: {slope_variance: 0}
# These test the fixed part alone. `fixed` is that part of diagnose.
null_for: {F: {beta3: 0}, Fs: {beta3: 0}, fixed: {beta3: 0}}

formula: y ~ x1 + x2 + (1 | id)
