"""Observed cusum processes, in black, over their null draws, in grey."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from simstudy.cusum.tests import CusumResult
from simstudy.errors import SimstudyError
from simstudy.lanes.number import Floats

_ORDERED_BY = {
    "O": "{}, with random effects",
    "F": "{}, fixed effects only",
    "Fs": "the subset's part of the {}",
}


def plot_processes(outcome: CusumResult, p_values: Floats, axes: Any) -> Figure:
    """`outcome` has the paths, and may lack some of the draws behind the p-values."""
    count = len(outcome.processes)
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(1, count, figsize=(4.2 * count, 3.5), layout="constrained")
    panels = np.ravel(axes)
    if len(panels) != count:
        raise SimstudyError(f"there are {count} processes to plot, but {len(panels)} axes")
    for index, panel in enumerate(panels):
        _draw_process(outcome, index, p_values[index], panel)
    return panels[0].figure


def _draw_process(outcome: CusumResult, index: int, p_values: Floats, panel: Axes) -> None:
    process = outcome.processes[index]
    fitted = "linear predictor" if outcome.scheme.is_generalised else "fitted value"
    panel.set(xlabel=_ORDERED_BY[process.name].format(fitted), ylabel="W(t)")
    panel.spines[["top", "right"]].set_visible(False)
    if outcome.untestable[index]:
        panel.set_title(f"{process.label}: not testable", parse_math=False)
        return
    t = process.t[process.plotted_places(outcome.observed.paths.shape[-1])]
    succeeded = ~outcome.failed[: len(outcome.null.paths)]
    null = outcome.null.paths[succeeded, index, : len(t)]
    corners = np.broadcast_arrays(t.repeat(2)[1:], null.repeat(2, axis=1)[:, :-1])  # of the steps
    lines = LineCollection(
        list(np.stack(corners, axis=-1)), colors="0.6", linewidths=0.4, alpha=0.3
    )
    panel.add_collection(lines)
    panel.step(t, outcome.observed.paths[0, index, : len(t)], "k", where="post", linewidth=1.4)
    ks, cvm = p_values
    title = f"{process.label}: p = {ks:.3f} (KS), {cvm:.3f} (CvM)"
    panel.set_title(title, parse_math=False, fontsize=11)
