import os

import pytest

# Before numpy loads: the test processes already fill the cores, and figures need no screen.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    from commands import CommandLine

    return CommandLine(capsys)


@pytest.fixture
def made_up():
    from made_up import made_up

    return made_up


@pytest.fixture
def rejecting():
    from made_up import rejecting

    return rejecting
