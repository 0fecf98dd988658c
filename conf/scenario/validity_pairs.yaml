title: Pairs
description: Two rows a unit. x2 belongs to the unit.

# The faults: a square in the mean, the variance of a slope that is not fitted, serial correlation,
# and the factor by which the errors' sd grows along x1.
grid: {n: 60, law: normal, bend: 0, slope: 0, rho: 0, fan: 1}
null_at: {bend: 0, slope: 0, rho: 0, fan: 1}
cells:
  - {n: [10, 25, 100, 400]}
  - {n: 100, law: [gamma, t]}
  - {n: 60, fan: 4}

groups:
  id:
    count: n
    covariates: {x2: 'normal()'}
    effects: {intercept: 0.5, x1: slope}
rows: 2
covariates:
  x1: uniform(0, 1)
mean: 1 + 0.5*x1 + 0.5*x2 + bend*x1^2
error_variance: 0.5 * fan^(2*x1 - 1)
errors: {law: law, ar1: rho}

formula: y ~ x1 + x2 + (1 | id)
