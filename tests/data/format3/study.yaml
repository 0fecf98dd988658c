scenario: slopes.yaml
replications: 4
chunk_size: 3
draws: 99
schemes: [sf]
methods:
  robust: {inference: robust}
  slopes: {formula: y ~ x + (x | id), reml: false}
  pooled: {function: 'mine.py:pooled', options: {inflation: 2}}
n_jobs: 1
report: false
