# @package _global_
# The level and the power of diagnose, beside the paper's rule: any of SF's O, F and Fs(x1).
scenario:
  - validity_pairs
  - validity_triples
  - validity_visits
  - validity_unbalanced
  - validity_slopes
  - validity_nested
  - validity_crossed
  - validity_example3
  - validity_example4
  - validity_covariate
  - validity_dropout
  - validity_error_models
  - validity_weights
replications: 1000
schemes: [sf, diagnose]
subset: x1
draws: 199 # for sf. diagnose has its own 999.
