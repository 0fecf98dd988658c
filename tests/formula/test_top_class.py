"""A count with a top class, such as 3+, is a factor, whichever way it comes in."""

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.data.files import read_table
from simstudy.data.request import Request


@pytest.mark.parametrize("from_file", [False, True])
def test_a_count_with_a_top_class_is_a_factor(from_file, tmp_path):
    rows = np.arange(40)
    data = pd.DataFrame({"y": np.sin(rows), "id": rows // 5, "n": ["0", "1", "2", "3+"] * 10})
    if from_file:
        data.to_csv(tmp_path / "data.csv", index=False)
        data = read_table(tmp_path / "data.csv", Request(["y", "id", "n"]))
    names = simstudy.fit("y ~ n + (1 | id)", data).beta.index
    assert list(names) == ["(Intercept)", "n1", "n2", "n3+"]
