defaults: [validity_glmm_crossed, _self_]

title: Crossed, binary
grid: {base: -0.5}
family: binomial
