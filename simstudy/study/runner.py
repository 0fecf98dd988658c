"""Run whatever part of a study is not stored yet."""

import time
from collections import Counter
from collections.abc import Iterable

from simstudy.errors import Notice, warn
from simstudy.store.chunks import Chunk, Coverage, by_cell
from simstudy.store.folder import Store
from simstudy.store.manifest import Manifest, package_versions
from simstudy.study.checks.replay import recheck_of
from simstudy.study.checks.sample import Sample
from simstudy.study.checks.trial import TrialPass, try_methods
from simstudy.study.compose.saved import save_config
from simstudy.study.executors.local import compute_chunks, worker_count
from simstudy.study.executors.slurm import Submission
from simstudy.study.missing import missing_chunks
from simstudy.study.outcome import read_outcome
from simstudy.study.plan import Study
from simstudy.study.registration import merged_manifest
from simstudy.system.files import require_writable
from simstudy.system.progress import counted, duration, progress_bar, say


def run(study: Study, warn_of_failures: bool = False, rounds: Iterable[Study] = ()) -> bool:
    """Return whether all of the study, and not only this shard, is now stored.

    Each of `rounds` is the study grown larger. It is asked for once the one before is stored.
    """
    store = Store(study.config.out)
    require_writable(store.folder, "set out to a writable folder")
    _store_round(study, store)
    if study.config.dry_run:
        say("Dry run: nothing was written or submitted.")
        return False
    is_complete = _is_complete(study, store)
    for number, grown in enumerate(rounds if is_complete else (), start=2):
        _store_round(grown, store, number, done=study.chunks())
        study = grown
        if not (is_complete := _is_complete(study, store)):
            break

    outcome = read_outcome(store, store.manifest(), study.chunks(study.config.shard))
    if failures := outcome.failures():
        say(failures)
        _warn([Notice("failures", failures)] if warn_of_failures else [])
    if is_complete:
        equal = [Notice("identical", text) for text in outcome.equal_methods()]
        _warn(equal)
        if _with_equal_methods(store, study, equal) != store.manifest():
            store.update_manifest(lambda: _with_equal_methods(store, study, equal))
    return is_complete


def _store_round(study: Study, store: Store, number: int = 1, done: Iterable[Chunk] = ()) -> None:
    config, files, stored = study.config, store.chunks(), store.manifest_if_any()
    study = study.continuing(stored) if stored else study
    wanted = Coverage(done).lacks(study.chunks(config.shard))
    trial = TrialPass(study, store, stored, merged_manifest(store, study, {}, []))
    if number == 1:
        trial.run(unfinished=by_cell(Coverage(files).lacks(wanted)))
    else:
        trial.admit_new_cells()

    def with_study() -> Manifest:
        return merged_manifest(store, study, trial.fingerprints, trial.doubts)

    manifest = with_study()
    if number == 1:
        _mention_other_versions(manifest)
        _warn(trial.doubts + manifest.corrections(study.methods), depth=1)
    recheck = recheck_of(manifest, study.scenarios)
    chunks = missing_chunks(store, manifest, files, wanted, recheck, tidy=not config.dry_run)
    total = sum(chunk.size for chunk in chunks)
    if number == 1:
        say(_describe_plan(study, total))
    elif chunks:
        cells = counted(len(by_cell(chunks)), "cell")
        say(f"Round {number}: {counted(total, 'replicate')} to compute in {cells}")
    on_slurm = config.executor.name == "slurm" and bool(chunks)
    cost = _estimate_cost(study, chunks) if on_slurm or config.dry_run else 0.0
    submission = Submission(study, chunks, cost) if on_slurm else None
    if config.dry_run:
        return

    store.update_manifest(with_study)
    save_config(store, study)
    if submission:
        submission.run()
    elif chunks:
        _compute_here(study, chunks)


def _compute_here(study: Study, chunks: list[Chunk]) -> None:
    started, total = time.monotonic(), sum(chunk.size for chunk in chunks)
    with progress_bar(total) as advance:
        compute_chunks(study, study.cells, chunks, worker_count(study.config.n_jobs), advance)
    say(f"Computed {counted(total, 'replicate')} in {duration(time.monotonic() - started)}.")


def _with_equal_methods(store: Store, study: Study, equal: list[Notice]) -> Manifest:
    """Any run can show that two methods differ, but only one of all cells that they do not."""
    manifest = store.manifest()
    if study.methods.keys() >= manifest.methods.keys():
        manifest.warnings = [w for w in manifest.warnings if w.kind != "identical" or w in equal]
    if study.cells.keys() >= manifest.cells.keys():
        manifest.add_warnings(equal)
    return manifest


def _warn(notices: list[Notice], depth: int = 0) -> None:
    for notice in notices:
        warn(*notice, stacklevel=5 + depth)  # the caller of run_study


def _describe_plan(study: Study, total: int) -> str:
    config, draws = study.config, study.draws()
    counts = set(map(study.replications_of, study.cells))
    each = ("up to " if len(counts) > 1 else "") + counted(max(counts), "replicate")
    sizes = [counted(len(study.cells), "cell"), each]
    if config.draws in draws.values():
        sizes.append(counted(config.draws, "draw"))
    methods = [
        name if draws.get(name) in (None, config.draws) else f"{name} with {draws[name]:,}"
        for name in study.methods
    ]
    shard = f" in shard {config.shard[0]}/{config.shard[1]}" if config.shard else ""
    return (
        f"{' × '.join(sizes)} ({', '.join(methods)}) in {config.out}: "
        f"{counted(total, 'replicate')} to compute{shard}"
    )


def _is_complete(study: Study, store: Store) -> bool:
    """Files that other processes wrote are opened only once their names leave nothing missing."""
    files, whole = store.chunks(), study.chunks()
    if Coverage(files).lacks(whole):
        return False
    if not study.config.shard and study.config.executor.name == "local":
        return True
    return not missing_chunks(store, store.manifest(), files, whole, tidy=False)


def _estimate_cost(study: Study, chunks: list[Chunk]) -> float:
    """CPU seconds, from timing one replicate of each cell with the methods that it still lacks."""
    cost = 0.0
    for key, own in by_cell(chunks).items():
        cell, counts = study.cells[key], Counter[str]()
        for chunk in own:
            counts.update(dict.fromkeys(("fit", *chunk.schemes), chunk.size))
        methods = [method for name, method in study.methods.items() if name in counts]
        sample = Sample(study.scenarios[cell.scenario], cell, study.config.seed)
        replicates = try_methods(sample, methods, study.may_fail(cell))
        each = {stage: spent for last in replicates for stage, spent in last.seconds.items()}
        seconds = sum(counts[stage] * spent for stage, spent in each.items())
        cost += seconds
        if study.config.dry_run:
            count = counts["fit"]
            say(f"  {cell}: {counted(count, 'replicate')} at {1000 * seconds / count:,.0f} ms")
    say(f"Estimated cost: {duration(cost)} of CPU time ({cost / 3600:,.2f} CPU hours).")
    return cost


def _mention_other_versions(manifest: Manifest) -> None:
    first, now = manifest.runs[0].versions, package_versions()
    if changed := [f"{name} {first[name]}" for name in first if now.get(name) != first[name]]:
        say(
            f"This study began under {', '.join(changed)}. With other versions, "
            "new replicates are valid but may not match a fresh run's bit for bit."
        )
