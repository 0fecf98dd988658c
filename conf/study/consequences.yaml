# @package _global_
# What the faults of Examples III and IV do to the fixed effects, and how often they are noticed.
scenario: [consequences3, consequences4]
replications: 2000
schemes: [pan, sim, sf, diagnose]
methods:
  wrong: {inference: satterthwaite}
  robust: {inference: robust}
  right: {formula: right_model} # a grid key, since each example has its own
labels:
  wrong: Wrong
  robust: Robust
  right: Right
