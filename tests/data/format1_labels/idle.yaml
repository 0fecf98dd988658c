defaults: [example1, _self_]
grid: {n: 8, n_i: 4, methods: [a, b], mcse: 7}
