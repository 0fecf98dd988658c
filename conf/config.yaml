# Every key of a study, with its default. docs/studies.md explains them.
defaults:
  - _self_
  - errors: null # each scenario's own law
  - executor: local
  - study: quick

# What to run. Raising these, or adding to them, extends a stored study.
scenario: []
grid: {}
cells: [] # chosen points, in place of a full grid
replications: 100
schemes: [pan, sim, sf]
methods: null
weights: null # each scenario's own

# How to read the results. Changing these computes nothing again.
estimands: null
labels: null

# How to test. These are fixed once a study has results.
seed: 1
draws: 500
reml: true
subset: []
residuals: individual
transform: block
root: symmetric
rank: fitted
multiplier: null
window: null
unit: null

# Where and how to work. None of these changes a p-value.
out: null # results/<the study's or the scenario's name>
report: true
n_jobs: null # every CPU that this process may use
shard: null
chunk_size: 50
dry_run: false
