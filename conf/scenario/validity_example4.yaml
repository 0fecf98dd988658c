defaults: [example4, _self_]

grid: {n: 50, beta3: 1.5}
