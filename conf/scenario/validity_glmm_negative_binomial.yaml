defaults: [validity_glmm_counts, _self_]

title: Negative binomial counts
cells:
  - {n: 40}
family: negative_binomial
shape: 2
