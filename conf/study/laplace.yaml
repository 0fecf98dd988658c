# @package _global_
# The bias and coverage of Laplace's approximation and of quadrature, for a binary response.
scenario: laplace
replications: 1000
chunk_size: 250
schemes: []
methods:
  laplace: {}
  quadrature: {nodes: 15}
labels:
  laplace: Laplace
