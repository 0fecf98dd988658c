"""Run a study, or what is missing of it, and write its report.

  simstudy run                        the paper's 24 cells, with few replicates
  simstudy run study=paper            the same with 5,000
  simstudy run scenario=example1 'grid.n=[25,50]' errors=gamma replications=1000 out=results/mine
  simstudy run scenario=my_design.yaml executor=slurm executor.partition=short dry_run=true
  simstudy run scenario=example4 methods.wald.function=rivals.py:wald      (this runs rivals.py)

keys:
  what     study, scenario, scenario.KEY, grid.KEY, cells, errors, replications, schemes, methods
  tests    seed, draws, reml, subset, residuals, transform, root, rank, multiplier, window, unit
  work     out, report, n_jobs, shard, chunk_size, dry_run, executor, executor.KEY
"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="Hydra overrides")
    parser.add_argument("--dry-run", action="store_true", help="the same as dry_run=true")


def execute(options: argparse.Namespace) -> None:
    from simstudy.api import report_folder
    from simstudy.cli.report import write
    from simstudy.study.compose import compose_study
    from simstudy.study.runner import run
    from simstudy.system.files import require_writable
    from simstudy.system.progress import say

    study = compose_study(options.overrides + ["dry_run=true"] * options.dry_run)
    config = study.config
    require_writable(config.out, "set out to a writable folder")
    if config.report:
        require_writable(report_folder(config.out), "choose another out, or set report=false")
    try:
        finished = run(study)
    except KeyboardInterrupt:
        say("Finished chunks are stored: the same command carries on from them.")
        raise
    if finished and config.report:
        write(config.out, report_folder(config.out))
    elif config.report and not config.dry_run:
        say(f"When the rest is done: simstudy report {config.out}")
