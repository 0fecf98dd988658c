# @package _global_
# The paper's 24 cells with few replicates: a first look.
scenario: [example1, example2, example3, example4]
replications: 100
