"""Make R's answers in tests/data again, in a copy, and say how far they are from the kept ones.

    python scripts/check_references.py

It needs R with lme4, nlme, lmerTest, clubSandwich, glmmTMB, mlmRev and jsonlite (r-cran-*). To
replace a kept file, run its own script, from its own folder.
"""

import json
import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
TOLERANCE = 1e-4  # of a number's size, or of 1 for smaller numbers
NOT_ANSWERS = ("formats",)  # its script writes data files


def difference(kept: Any, made: Any) -> float:
    """The largest among their numbers. It is infinite if anything else differs."""
    if isinstance(kept, dict) and isinstance(made, dict) and list(kept) == list(made):
        kept, made = list(kept.values()), list(made.values())
    if isinstance(kept, list) and isinstance(made, list) and len(kept) == len(made):
        return max(map(difference, kept, made), default=0.0)
    if isinstance(kept, int | float) and isinstance(made, int | float):
        return abs(kept - made) / max(abs(kept), 1)
    return 0.0 if kept == made else math.inf


def written_by(script: Path, data: Path) -> list[Path]:
    before = {path: path.stat().st_mtime_ns for path in data.rglob("*.json")}
    ran = subprocess.run(["Rscript", script.name], cwd=script.parent, capture_output=True)
    if ran.returncode:
        sys.exit(f"{script.name} failed:\n{ran.stderr.decode()}")
    return [path for path in before if path.stat().st_mtime_ns != before[path]]


def main() -> int:
    worst = 0.0
    with tempfile.TemporaryDirectory() as copy:
        for folder in ("tests/data", "simstudy/data"):
            shutil.copytree(ROOT / folder, Path(copy, folder))
        data = Path(copy, "tests/data")
        scripts = [path for path in data.rglob("*.R") if path.parent.name not in NOT_ANSWERS]
        for script in sorted(scripts):
            for made in written_by(script, data):
                name = made.relative_to(copy)
                apart = difference(*(json.loads(path.read_text()) for path in (ROOT / name, made)))
                print(f"{name}, by {script.name}: the largest difference is {apart:.1e}")
                worst = max(worst, apart)
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
