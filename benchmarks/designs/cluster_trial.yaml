title: A balanced cluster trial
grid: {wards: 20, effect: 0.35}
groups:
  ward:
    count: wards
    covariates: {treated: 'cycle(0, 1)'}
    effects: {intercept: 0.1}
rows: 10
mean: effect * treated
error_variance: 0.9
formula: y ~ treated + (1 | ward)
estimands: {treated: effect}
