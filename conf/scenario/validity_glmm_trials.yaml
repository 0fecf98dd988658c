title: Several trials a row
description: Each of n units has four rows, of 5 to 20 trials.

grid: {n: 25, noise: 0, model: "y ~ x + z + (1 | id)"}
cells:
  - {noise: 0}
  - {noise: 0.5, model: "y ~ x + z + (1 | id) + (1 | id:visit)"}

groups:
  id:
    count: n
    covariates: {z: 'normal()'}
    effects: {intercept: 0.5}
rows: 4
covariates:
  visit: row
  x: uniform(-1.7, 1.7)
  unseen: noise * normal()
family: binomial
trials: integers(5, 20)
mean: -0.5 + 0.5*x + 0.3*z + unseen

formula: model
