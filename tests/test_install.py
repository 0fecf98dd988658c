"""Installed outside the checkout, simstudy runs from any folder. Only simstudy itself is built."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import SMALL, assert_same_results

CHECKOUT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("install")]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in ("simstudy", "conf"):
        shutil.copytree(CHECKOUT / name, folder / name, ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, folder)
    return folder


def install(what):
    """The environment in which ./site is the simstudy that runs."""
    call(*PIP, "install", "--no-deps", "--no-compile", "--target=site", what)
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute())}
    code = "import simstudy.conf as c; print(c.__file__)"
    assert "site/simstudy/conf" in call(sys.executable, "-c", code, env=environment).stdout
    return environment


def test_from_a_git_url(source):
    shutil.copytree(source, "repository", ignore=shutil.ignore_patterns("build", "*.egg-info"))
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], [*author, "commit", "--message=test"]):
        call("git", *step, cwd="repository")
    environment = install(f"git+{Path('repository').absolute().as_uri()}")
    call("site/bin/simstudy", *SMALL, "report=true", env=environment)
    assert Path("study/_report/index.html").exists()
    # That process compiled the kernels, and this one loads them. Not a bit may differ.
    call("site/bin/simstudy", *SMALL, "out=again", env=environment)
    assert_same_results("study", "again")


def test_from_a_read_only_wheel_with_a_read_only_home(source, cli):
    call(*PIP, "wheel", "--no-deps", "--wheel-dir=dist", source)
    environment = install(next(Path("dist").glob("*.whl")))
    for name in ("SIMSTUDY_CACHE", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"):
        environment.pop(name, None)
    for name in ("home", "scratch"):
        Path(name).mkdir()
    environment |= {"HOME": str(Path("home").absolute()), "TMPDIR": str(Path("scratch").absolute())}
    # Permissions bind root only once it gives up the right to override them.
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    before = set(Path("site").rglob("*"))
    call("chmod", "-R", "a-w", "site", "home")
    try:
        command = [*unprivileged, "site/bin/simstudy", *SMALL, "n_jobs=2", "report=true"]
        log = call(*command, env=environment).stderr
    finally:
        call("chmod", "-R", "u+w", "site", "home")
    assert log.count("Compiling the kernels") == 1  # and not again in each worker
    assert "Warning" not in log
    cli(*SMALL, "out=usual")
    assert_same_results("study", "usual")
    assert Path("study/_report/index.html").exists()
    assert Path("site/simstudy/methods/r/server.R").exists()
    assert (set(Path("site").rglob("*")), list(Path("home").iterdir())) == (before, [])
