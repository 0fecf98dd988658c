defaults: [validity_glmm_binary, _self_]

title: Binary, with the probit link
cells:
  - {n: 40, size: 6, sd: 0.7}
link: probit
