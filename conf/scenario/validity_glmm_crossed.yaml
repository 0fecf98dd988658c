title: Crossed counts
description: Each of n subjects meets each of ten items. z belongs to the subject.

grid: {n: 25, base: 1, bend: 0, slope: 0, noise: 0, zeros: 0}

groups:
  subject:
    count: n
    covariates: {z: 'normal()'}
    effects: {intercept: 0.25, x: slope^2}
  item:
    count: 10
    crossed: true
    effects: {intercept: 0.1}
rows: 1
covariates:
  x: uniform(-1.7, 1.7)
  unseen: noise * normal() - 50 * bernoulli(zeros)
family: poisson
mean: base + 0.5*x + 0.3*z + bend*(x^2 - 1) + unseen

formula: y ~ x + z + (1 | subject) + (1 | item)
