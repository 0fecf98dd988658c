defaults: [example1, _self_]
grid: {slope_variance: 0}
formula: y ~ x1 + x2 + (1 | id)
