"""The coefficients' variances at many values of θ, from which Satterthwaite's slopes are taken."""

import math

from simstudy.lanes.jit import kernel
from simstudy.lanes.number import Floats


@kernel
def fill_log_variances(factors: Floats, contrasts: Floats, solved: Floats, out: Floats) -> None:
    """Set out[k, j] to log(e'V⁻¹e · c'H⁻¹c), for factor k and the contrast c in row j.

    `factors` are as in `solver.Evaluations`, and `solved` is room for one contrast.
    """
    p = len(contrasts)
    for k in range(len(factors)):
        factor = factors[k]
        for j in range(p):
            squares = 0.0
            for row in range(p):
                rest = contrasts[j, row]
                for column in range(row):
                    rest -= factor[row, column] * solved[column]
                solved[row] = rest * factor[row, row]
                squares += solved[row] * solved[row]
            out[k, j] = math.log(squares / (factor[p, p] * factor[p, p]))
