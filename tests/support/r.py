"""Tests that need R skip without it, unless SIMSTUDY_REQUIRE_R is set, as it is in CI."""

import os
import shutil
import subprocess
from functools import cache

import pytest


@cache
def _has(package):
    command = ["Rscript", "-e", f"find.package('{package}')"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def require_r(package="base"):
    if not (os.environ.get("SIMSTUDY_REQUIRE_R") or _has(package)):
        pytest.skip(f"needs R, with its package {package}")
