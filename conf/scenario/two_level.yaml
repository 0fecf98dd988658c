title: Two levels
description: Pupils in classrooms in n schools, with a random intercept at each level.

grid:
  n: [20, 50]
  classrooms: 3
  n_i: 5
  beta3: [0, 1.5]
null_at: {beta3: 0}
labels: {n: $n$, n_i: $n_i$, beta3: '$\beta_3$', x1: $x_1$, x2: $x_2$}

groups:
  school:
    count: n
    covariates: {x2: 'uniform(0, 1)'}
    effects: {intercept: 0.25}
  classroom:
    count: classrooms
    effects: {intercept: 0.25}
rows: n_i
covariates:
  x1: uniform(0, 1)
mean: -1 + 0.25*x1 + 0.5*x2 + beta3*x1^2
error_variance: 0.5

formula: y ~ x1 + x2 + (1 | school/classroom)
