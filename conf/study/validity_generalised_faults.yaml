# @package _global_
# The power of diagnose, and what it blames, in binomial and count models that have one fault.
scenario:
  - validity_glmm_binary_faults
  - validity_glmm_counts_faults
  - validity_glmm_trials_faults
  - validity_glmm_crossed_faults
replications: 500
schemes: []
methods:
  diagnose: {scheme: diagnose, draws: 599} # with fewer, the adjustment for many tests loses power
