# @package _global_
# The false alarms of diagnose, in binomial and count models that are right.
scenario:
  - validity_glmm_binary
  - validity_glmm_probit
  - validity_glmm_cloglog
  - validity_glmm_trials
  - validity_glmm_counts
  - validity_glmm_negative_binomial
  - validity_glmm_nested
  - validity_glmm_crossed
  - validity_glmm_crossed_binary
replications: 1000
schemes: []
methods:
  diagnose: {scheme: diagnose, draws: 199}
