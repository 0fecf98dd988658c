defaults: [example1, _self_]

title: Example II
description: As Example I, but the errors and random effects are large, and by default skewed.

# The paper's gamma law has shape 1 and scale 2, and is centred but not rescaled.
grid:
  slope_variance: 4
  intercept_variance: 4
  error_variance: 4
errors: {law: gamma, shape: 1}
