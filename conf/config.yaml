# Every key of a study, with its default. scripts/reference.py copies the comments into the manual.
defaults:
  - _self_
  ## Groups of keys
  # The distribution of the errors and random effects: `normal`, `gamma`, `t`, `lognormal` or
  # `mixture`, with keys such as `errors.df` and `errors.ar1`. By default each scenario's own.
  - errors: null
  # Where the work runs: `local`, or `slurm` with the keys at the end of this page.
  - executor: local
  # A bundled study (`quick`, `paper`, `consequences`, `validity`, `kenward_roger`, `laplace`,
  # `generalised`), or a YAML file of these keys.
  - study: quick

## What to run
# A bundled scenario's name, a YAML file, a function or a fitted model as in `mine.py:generator`,
# or a list of them. By default the study's. `scenario.KEY=VALUE` replaces a key of each, and
# `formula`, `family` and `link` need no `scenario.` before them.
scenario: []
# Values for the scenarios' grid keys, as in `grid.n=25,50`.
grid: {}
# Chosen cells in place of a full grid, as in `'cells=[{n:50,n_i:5},{n:20,n_i:20}]'`.
cells: []
# How many data sets are simulated in each cell.
replications: 100
# A Monte Carlo error, such as 0.005. Cells get further replicates until each rejection rate at
# 0.05 and each coverage has it, so `replications` is then the least that a cell gets.
precision: null
# The built-in tests to run. The others are `exact`, `wild`, `parametric` and `diagnose`. With a
# `family`, the default is the scheme that `gof_test` would use, and `pan` if it applies.
schemes: [pan, sim, sf]
# Further methods by name: a fit, a scheme with other options, or your own function.
methods: null
# The column of weights for each fit. By default each scenario's own.
weights: null

## How to read the results
# The true value of each estimand: a number, or an expression in the grid keys. Changing it
# computes nothing again.
estimands: null
# The names that the report prints for grid keys and methods.
labels: null

## How to test (fixed once a study has results)
# The seed from which every random number of the study follows.
seed: 1
# How many null data sets each test simulates for its p-value (M in the paper). `diagnose` has its
# own number.
draws: 500
# With `false`, normal models are fitted by maximum likelihood.
reml: true
# A variable, or a list of them, whose terms the process Fs tests together.
subset: []
# The residuals that F and Fs sum: `individual` or `cluster`.
residuals: individual
# How the whole-model test O transforms its residuals: `block`, `full` or `none`.
transform: block
# Whether that transform uses the rank of the `fitted` model or of the `design`.
rank: fitted
# The square root of each cluster's covariance matrix: `symmetric` or `cholesky`.
root: symmetric
# The distribution of the random multipliers: `normal`, `rademacher` or `mammen`. By default each
# scheme's own.
multiplier: null
# The width of a moving sum, to use in place of the cumulative sum.
window: null
# The factor or column whose rows share a sign in `wild`. By default each factor in turn.
unit: null

## Where and how to work (no effect on the results)
# The study's folder. By default `results/NAME`, after the scenario if you chose one, and otherwise
# after the study.
out: null
# Whether to write the report: to `reports/NAME` for `results/NAME`, and otherwise to `OUT/_report`.
report: true
# The number of worker processes. By default one for each CPU that this process may use.
n_jobs: null
# `i/N` runs the i-th of N equal parts of the study.
shard: null
# How many replicates make one task and one file.
chunk_size: 50
# With `true`, print the plan and its estimated cost, and write nothing.
dry_run: false
