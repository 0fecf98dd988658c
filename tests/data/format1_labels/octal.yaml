defaults: [example1, _self_]
grid: {n: 010, n_i: 4}
