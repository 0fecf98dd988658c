title: Binary responses
description: >-
  Half of 100 clusters are treated, and each has a few binary rows. The covariate x varies within
  the clusters.

grid:
  size: [2, 5, 20]
  variance: [0.25, 1, 4]

groups:
  cluster:
    count: 100
    covariates: {treated: 'cycle(0, 1)'}
    effects: {intercept: variance}
rows: size
covariates:
  x: normal(0, 1)
family: binomial
mean: -1 + treated + 0.5*x

formula: y ~ treated + x + (1 | cluster)
estimands: {treated: 1, x: 0.5, (Intercept): -1, var(1 | cluster): variance}
