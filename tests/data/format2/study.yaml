scenario: example1
grid: {n: 12, n_i: 5, beta3: [0, 1]}
replications: 4
chunk_size: 3
draws: 99
schemes: [sf]
methods:
  sf_full: {scheme: sf, transform: full, draws: 49}
  slope: {function: rivals.py:slope}
  diagnose: {draws: 99}
n_jobs: 1
report: false
