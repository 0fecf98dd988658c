defaults: [example3, _self_]

grid: {n: 50, slope_variance: 1}
