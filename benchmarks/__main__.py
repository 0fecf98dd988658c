import argparse
import platform
import time

import llvmlite.binding

from benchmarks.commands import grids, memory, report, startup, workers
from benchmarks.growth import linearity, million
from benchmarks.multilevel import crossed, nested, real
from benchmarks.peers import cd4, own_scheme, peers
from benchmarks.stages import stages
from simstudy.store.manifest import package_versions

PARTS = {
    part.__name__: part
    for part in (
        peers,
        cd4,
        own_scheme,
        stages,
        linearity,
        million,
        nested,
        crossed,
        real,
        workers,
        memory,
        grids,
        report,
        startup,
    )
}

parser = argparse.ArgumentParser("scripts/benchmark")
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
chosen = parser.parse_args().parts or list(PARTS)
if unknown := set(chosen) - set(PARTS):
    parser.error(f"no part is named {unknown.pop()}: choose from {', '.join(PARTS)}")

versions = ", ".join(f"{name} {version}" for name, version in package_versions().items())
cpu = llvmlite.binding.get_host_cpu_name()
print(f"{time.strftime('%Y-%m-%d %H:%M')}, {platform.machine()} ({cpu}), {versions}")
for name in chosen:
    print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
    for line in PARTS[name]():
        print(f"  {line}", flush=True)
