title: A covariate
description: >-
  Five visits at the times x1 = 0 to 4. x2 has a standard deviation of 1.2, and varies both between
  and within the units.

# The faults: the correlation of x2's unit part u with the intercepts, and an interaction.
grid: {n: 60, confounding: 0, product: 0}
null_at: {confounding: 0, product: 0}
cells:
  - {n: [25, 60]}
  - {confounding: 0.6}
  - {product: 0.15}

groups:
  id:
    count: n
    covariates: {u: 'normal()'}
    effects: {intercept: 1 - confounding^2}
rows: 5
covariates:
  x1: row
  x2: u + normal(0, sqrt(0.44))
mean: 1 + 0.5*x1 + confounding*u + product*x1*x2
error_variance: 1

formula: y ~ x1 + x2 + (1 | id)
