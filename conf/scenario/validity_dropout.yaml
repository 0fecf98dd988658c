title: Dropout
description: >-
  Up to six visits at the times x1, with a fitted random slope. Dropout follows the last response.
  x2 changes from visit to visit, and `late` follows from the time.

grid: {n: [60, 200], leaving: 1}
null_at: {}

groups:
  id:
    count: n
    covariates: {u: 'normal()'}
    effects: {intercept: 0.5, x1: 0.5}
rows: 6
covariates:
  x1: row / 5
  x2: u + normal()
  late: ifelse(row > 2, 1, 0)
mean: 1 + 0.5*x1 + 0.5*x2 + 0.25*late
error_variance: 0.5
dropout: leaving * plogis(-2 - 1.5*(y_previous - 1.5))

formula: y ~ x1 + x2 + late + (x1 | id)
