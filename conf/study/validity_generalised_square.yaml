# @package _global_
# Added after validity_generalised_faults had run, to explain its power against a missing square in
# binary data. It has the same data sets. None of its methods refits.
scenario: validity_glmm_binary_faults
replications: 500
schemes: [wild]
subset: x
draws: 599
methods:
  curves: {scheme: diagnose, tests: [overall, form], draws: 599}
  more_draws: {scheme: diagnose, tests: [overall, form, between, interaction], draws: 3999}
