defaults: [example1, _self_]
grid: {n: 8, n_i: 4, beta3: -.5}
