defaults: [validity_glmm_trials, _self_]

title: Several trials a row, with a fault
cells:
  - {noise: 0.5}
