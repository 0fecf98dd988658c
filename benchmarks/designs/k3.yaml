defaults: [example1, _self_]
groups: {id: {effects: {x2: slope_variance}}}
formula: y ~ x1 + x2 + (x1 + x2 | id)
