# All that this folder holds, with every method and the most replications in each cell.
# To go on with it:  simstudy run out=FOLDER replications=N
# To run it again:   simstudy run study=FOLDER/_config.yaml out=ANOTHER
# Each run writes this file anew. A ??? stands for code that must be named again.
scenario:
- name: slopes
  grid:
    n: 12
    effect: [0, 0.5]
  estimands:
    x: effect
    sigma2: 1
  labels:
    effect: $\beta$
  formula: y ~ x + (1 | id)
  groups:
    id:
      count: n
      effects:
        intercept: 1
        x: 1
  rows: 6
  covariates:
    x: normal(0, 1)
  mean: effect * x
replications: 4
schemes: [sf]
methods:
  pooled:
    function: ../mine.py:pooled
    options:
      inflation: 2
  robust:
    inference: robust
  slopes:
    formula: y ~ x + (x | id)
    reml: false
seed: 1
draws: 99
reml: true
subset: []
residuals: individual
transform: block
root: symmetric
rank: fitted
multiplier: null
window: null
unit: null
chunk_size: 3
