title: Binary
description: Each of n units has a few binary rows. x varies by row, and z belongs to the unit.

# `sd` and `slope` are standard deviations of the units' effects.
grid: {n: 60, size: 8, base: -0.5, sd: 1, bend: 0, slope: 0, model: "y ~ x + z + (1 | id)"}
cells:
  - {n: [25, 60]}
  - {n: 100, size: 3, sd: 2}
  - {base: -3.5}
  - {n: 40, slope: 1, model: "y ~ x + z + (x | id)"}

groups:
  id:
    count: n
    covariates: {z: 'normal()'}
    effects: {intercept: sd^2, x: slope^2}
rows: size
covariates:
  x: uniform(-1.7, 1.7)
family: binomial
mean: base + 0.5*x + 0.3*z + bend*(x^2 - 1)

formula: model
