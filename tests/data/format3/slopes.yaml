grid: {n: 12, effect: [0, 0.5]}
groups:
  id:
    count: n
    effects: {intercept: 1, x: 1}
rows: 6
covariates: {x: 'normal(0, 1)'}
mean: effect * x
formula: y ~ x + (1 | id)
estimands: {x: effect, sigma2: 1}
labels: {effect: '$\beta$'}
