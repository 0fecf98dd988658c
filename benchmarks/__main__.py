import argparse
import platform
import time
from importlib.metadata import version

import llvmlite.binding

from benchmarks.commands import grids, memory, report, startup, workers
from benchmarks.fits import errors, fits
from benchmarks.generalised import generalised, generalised_diagnosis
from benchmarks.growth import linearity, million, million_tests
from benchmarks.measure import Clock
from benchmarks.peers import NO_R, has_R
from benchmarks.planning import solve
from benchmarks.questions import questions
from benchmarks.r_methods import r_methods
from benchmarks.single_tests import large_tests, lone_test, tests
from benchmarks.stages import stages
from benchmarks.studies import estimates, python_peers, replicate
from simstudy.system.threads import within_a_study

USUAL = (
    replicate,
    estimates,
    stages,
    fits,
    errors,
    lone_test,
    tests,
    questions,
    generalised,
    generalised_diagnosis,
    r_methods,
    solve,
    linearity,
    million,
)
FURTHER = (python_peers, large_tests, million_tests, workers, memory, grids, report, startup)
PARTS = {part.__name__: part for part in (*USUAL, *FURTHER)}
usual, further = ([part.__name__ for part in parts] for parts in (USUAL, FURTHER))

parser = argparse.ArgumentParser("scripts/benchmark", description="Print timings as Markdown.")
parser.add_argument(
    "parts",
    nargs="*",
    metavar="PART",
    help=f"by default {', '.join(usual)}; and only if named, {', '.join(further)}",
)
parser.add_argument("--cpu-time", action="store_true", help="count CPU time, on a busy machine")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"no part is named {unknown.pop()}: choose from {', '.join(PARTS)}")
Clock.counts_cpu = arguments.cpu_time

versions = ", ".join(f"{name} {version(name)}" for name in ("simstudy", "numba", "numpy", "glmm"))
cpu = llvmlite.binding.get_host_cpu_name()
print(f"{time.strftime('%Y-%m-%d %H:%M')}, {platform.machine()} ({cpu}), {versions}.")
print("Times are medians of alternating runs. Each ratio has its range in brackets.")
if not has_R():
    print(NO_R)
with within_a_study():  # which keeps a test to one core
    for name in arguments.parts or usual:
        print(f"\n## {name}\n\n{PARTS[name].__doc__}\n", flush=True)
        for line in PARTS[name]():
            print(line, flush=True)
