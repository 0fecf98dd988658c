title: After Pan and Lin
description: >-
  A random-intercept design of the kind in Pan and Lin (Biometrics 61, 2005). Its equation is the one
  that gofLMM's authors use and its grid is ours. It is not checked against the 2005 article.

grid:
  n: [50, 100]
  n_i: 5
  beta3: [0, 0.5, 1, 1.5]
null_at: {beta3: 0}

groups:
  id:
    count: n
    effects: {intercept: 1}
rows: n_i
covariates:
  x1: uniform(0, 1)
  x2: uniform(0, 1)
mean: -1 + x1 + x2 + beta3*x1^2
error_variance: 1

formula: y ~ x1 + x2 + (1 | id)
