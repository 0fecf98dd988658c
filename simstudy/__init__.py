"""Cusum goodness-of-fit tests for mixed models, and Monte Carlo studies of them.

The names below are the whole public interface. They load on first use, which keeps the command
line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simstudy.errors import SimstudyError

if TYPE_CHECKING:
    from simstudy.api import run_study, solve, write_report
    from simstudy.cusum.gof import gof_test
    from simstudy.cusum.result import GofResult
    from simstudy.data.bundled import load_cd4
    from simstudy.diagnosis.diagnose import diagnose
    from simstudy.diagnosis.result import Diagnosis
    from simstudy.methods.estimate import Estimate
    from simstudy.model.compare import compare
    from simstudy.model.model import Model, fit
    from simstudy.store.results import load_results
    from simstudy.study.datasets import load_dataset
    from simstudy.summary.performance import performance
    from simstudy.summary.rates import rejection_rates

_HOMES = {
    "Diagnosis": "diagnosis.result",
    "Estimate": "methods.estimate",
    "GofResult": "cusum.result",
    "Model": "model.model",
    "compare": "model.compare",
    "diagnose": "diagnosis.diagnose",
    "fit": "model.model",
    "gof_test": "cusum.gof",
    "load_cd4": "data.bundled",
    "load_dataset": "study.datasets",
    "load_results": "store.results",
    "performance": "summary.performance",
    "rejection_rates": "summary.rates",
    "run_study": "api",
    "solve": "api",
    "write_report": "api",
}
__all__ = sorted([*_HOMES, "SimstudyError"])


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    found = globals()[name] = getattr(import_module(f"simstudy.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return __all__
