# @package _global_
# The size and power of the three schemes for a binary and a Poisson response.
scenario: [generalised_binary, generalised_poisson]
replications: 1000
chunk_size: 250
schemes: [pan, wild, parametric]
draws: 99  # few, since parametric refits each. A test at 0.05 needs no more to have that level.
subset: x
