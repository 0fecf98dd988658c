defaults: [validity_glmm_binary, _self_]

title: Binary, with a fault
cells:
  - {bend: 0.4}
  - {slope: 1}
