# @package _global_
# Tables 1 and 2 of the paper.
scenario: [example1, example2, example3, example4]
replications: 5000
draws: 500
