title: Counts
description: Each of n units has six counts. x varies by row, and z belongs to the unit.

# `noise` is the standard deviation of an effect for each row, and `zeros` the share of rows that
# are zero whatever their mean. A row's exposure lies between 1 and `longest`.
grid:
  n: 40
  base: 1
  longest: 1
  bend: 0
  slope: 0
  noise: 0
  zeros: 0
  model: y ~ x + z + (1 | id)
cells:
  - {n: [25, 40]}
  - {base: -2}
  - {base: 0, longest: 6, model: "y ~ x + z + offset(log(exposure)) + (1 | id)"}
  - {slope: 0.3, model: "y ~ x + z + (x | id)"}

groups:
  id:
    count: n
    covariates: {z: 'normal()'}
    effects: {intercept: 0.25, x: slope^2}
rows: 6
covariates:
  x: uniform(-1.7, 1.7)
  exposure: 1 + (longest - 1) * uniform(0, 1)
  unseen: noise * normal() - 50 * bernoulli(zeros)
family: poisson
mean: log(exposure) + base + 0.5*x + 0.3*z + bend*(x^2 - 1) + unseen

formula: model
