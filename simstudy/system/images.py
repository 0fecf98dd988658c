"""Set matplotlib up for a machine without a screen, and save small PNG files."""

import io
import os
from typing import Any

from simstudy.system.files import user_cache


def prepare_matplotlib() -> None:
    """Before it is imported: it needs no screen here, and complains of a read-only home."""
    os.environ["MPLBACKEND"] = "agg"
    os.environ.setdefault("MPLCONFIGDIR", str(user_cache() / "matplotlib"))


def to_png(figure: Any, dpi: int = 100) -> bytes:
    """With a palette, which makes it a third of the size."""
    from PIL import Image

    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=dpi)
    Image.open(full).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(small, "png")
    return small.getvalue()
