defaults: [example1, _self_]
covariates:
  x3: uniform(0, 1)
  x4: uniform(0, 1)
  x5: uniform(0, 1)
  x6: uniform(0, 1)
  x7: uniform(0, 1)
  x8: uniform(0, 1)
  x9: uniform(0, 1)
formula: y ~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 + (x1 | id)
