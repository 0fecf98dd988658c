"""Large blocks, from nested or crossed factors, through one sparse Cholesky factor.

`pattern` orders the effects and finds where the factor is not zero, once. `factor` fills it in, for
one θ or a batch of them. `criterion` and `transforms` use it, and `blocks` is their `Solver`.
"""
