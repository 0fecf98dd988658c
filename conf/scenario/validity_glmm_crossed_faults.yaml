defaults: [validity_glmm_crossed, _self_]

title: Crossed counts, with a fault
cells:
  - {bend: 0.15}
  - {slope: 0.3}
  - {noise: 0.4}
  - {zeros: 0.12}
