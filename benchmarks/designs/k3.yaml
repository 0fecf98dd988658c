defaults: [example1, _self_]
groups: {id: {effects: {intercept: 0.25, x1: 0.25, x2: 0.25}}}
formula: y ~ x1 + x2 + (x1 + x2 | id)
