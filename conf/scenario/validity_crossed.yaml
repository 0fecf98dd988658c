title: Crossed
description: Each of n subjects meets each of 12 items. x2 belongs to the item.

grid: {n: 30, law: normal, bend: 0, subject_slope: 0, item_slope: 0, fan: 1}
null_at: {bend: 0, subject_slope: 0, item_slope: 0, fan: 1}
cells:
  - {n: [10, 30]}
  - {law: [gamma, t]}
  - {subject_slope: 1}
  - {item_slope: 1}
  - {fan: 4}
  - {bend: 2}

groups:
  subject:
    count: n
    effects: {intercept: 0.5, x1: subject_slope}
  item:
    count: 12
    crossed: true
    covariates: {x2: 'normal()'}
    effects: {intercept: 0.25, x1: item_slope}
rows: 1
covariates:
  x1: uniform(0, 1)
mean: 1 + 0.5*x1 + 0.5*x2 + bend*x1^2
error_variance: 0.5 * fan^(2*x1 - 1)
errors: {law: law}

formula: y ~ x1 + x2 + (1 | subject) + (1 | item)
