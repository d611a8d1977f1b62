"""Prints the results at the end of a run, and writes the tables, figures and report beside the store."""

import json
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from gue_sim.console import shell_join
from gue_sim.core.manifest import cell_name
from gue_sim.store.folder import Folder
from gue_sim.store.logs import without_numbers
from gue_sim.store.root import NAME, Store
from gue_sim.store.survey import Survey, survey
from gue_sim.study.replaying import how_to_replay

if TYPE_CHECKING:
    import xarray as xr

    from gue_sim.api.answers import Answers
    from gue_sim.study.run import Run

WRITTEN = ".written.json"
"""This file lists the files that were written beside the store, so that a later run removes only those."""
LINES = 20


def print_some(lines: list[str]) -> None:
    """Print the first lines of a list, and how many more there are."""
    for line in lines[:LINES]:
        print(line)
    if len(lines) > LINES:
        print(f"... and {len(lines) - LINES:,} more.")


def print_left_out(run: "Run") -> None:
    cells = defaultdict(list)
    for index, spec in run.extension.left_out.items():
        cells[str(spec.cell)].append(cell_name(run.store.manifest.name(index)))
    for reason, names in cells.items():
        print(f"Left out: {reason}")
        print_some([f"  {name}" for name in names])
    sys.stdout.flush()


def print_trouble(store: Store, found: Survey, out: Folder) -> None:
    """Print the warnings, the failures and the damaged chunks of a store."""
    alike, indexes = defaultdict(list), {repr(store.manifest.name(index)): index for index in store.manifest.cells}

    def replay(record: dict[str, Any]) -> str:
        return how_to_replay(store.manifest, indexes[repr(record["cell"])], out.url, record["replications"][0])

    for warning in found.warnings:
        alike[without_numbers(warning["warning"])].append(warning)
    print_some(
        [
            f"Warning: {same[0]['count']:,} {same[0]['unit']}(s) of {cell_name(same[0]['cell'])}"
            + (f", and {sum(w['count'] for w in same[1:]):,} in {len(same) - 1:,} more cell(s)" if same[1:] else "")
            + f": {same[0]['warning']}\n  {replay(same[0])}"
            for same in alike.values()
        ]
    )
    print_some(
        [
            f"Failed: {failure['count']:,} replication(s) of {cell_name(failure['cell'])}: {failure['error']}\n"
            f"  {replay(failure)}"
            for failure in found.failures
        ]
    )
    others = " and the cells that share its files" * store.shares_chunks
    print_some(
        [
            f"Missing: chunk {chunk} of {cell_name(store.manifest.name(place))}{others}, since {keys[0]} is lost or "
            "damaged. Running the study again restores it."
            for (place, chunk), keys in found.damaged.items()
        ]
    )


def _written(out: Folder) -> set[str]:
    try:
        return set(json.loads(out.read(WRITTEN) or b"[]"))
    except ValueError:
        return set()


def withdraw(out: Folder) -> None:
    """Remove the tables, figures and report of an earlier run, which new results would contradict."""
    out.remove(name for name in _written(out) if ".." not in name and "." in name[1:])
    out.remove([WRITTEN])


def _summary_with(ds: "xr.Dataset", measures: dict[str, Callable[..., Any]], over: str | None) -> "xr.Dataset":
    """Summarise a store. A measure that fails is reported and removed from `measures`, so that the rest is not lost."""
    from gue_sim.analysis.bootstrap import MeasureError
    from gue_sim.analysis.summary import summarize

    try:
        return summarize(ds, over=over, measures=measures)
    except MeasureError as error:
        print(f"Left out: {error}")
        del measures[error.measure]
        return _summary_with(ds, measures, over)


def publish(store: Store, found: Survey, out: Folder, report: bool, measures: Mapping[str, Callable[..., Any]]) -> None:
    """Print the coverage table of the whole store, and write the files beside it."""
    from gue_sim.analysis.outputs import render, run_summaries, terminal
    from gue_sim.api.opening import dataset

    if store.manifest.question:
        _publish_answers(store, found, out, report)
        return
    ds = dataset(store, found, dask=False)
    summary, for_csv = run_summaries(ds, partial(_summary_with, ds, dict(measures)))
    print(f"\n{terminal(ds, summary)}\n", flush=True)
    _write_beside(store, out, render(ds, summary, report=report, for_csv=for_csv))
    print_trouble(store, found, out)
    print(f"Results: {out.url} ({NAME}, summary.csv{', figures/, report.html' if report else ''})")


def _publish_answers(store: Store, found: Survey, out: Folder, report: bool) -> "Answers":
    """Print the answers to all the questions in a store, and write the files beside it."""
    from gue_sim.api.answers import Answers

    answers = Answers(store)
    print(f"\n{answers.text()}\n", flush=True)
    _write_beside(store, out, answers.files(found, report))
    print_trouble(store, found, out)
    print(f"Results: {out.url} ({NAME}, answers.csv, points.csv{', figures/, report.html' if report else ''})")
    return answers


def _write_beside(store: Store, out: Folder, files: Iterable[tuple[str, bytes]]) -> None:
    """Write config.yaml and these files, and record that a later run may remove them."""
    import yaml

    manifest = store.manifest
    swept = {
        key: manifest.labels[dim] for dim, key in manifest.sweep.items() if not key.startswith(("design", "estimand"))
    }
    header = "".join(f"# {line}\n" for command in manifest.commands for line in command.splitlines())
    config = {**manifest.config, **({"sweep": swept} if swept else {})}
    out.write("config.yaml", (header + yaml.safe_dump(config, sort_keys=False, default_flow_style=None)).encode())
    written = _written(out)
    for name, content in files:
        out.write(name, content)
        written.add(name)
    out.write(WRITTEN, json.dumps(sorted(written)).encode())


def _end_shard(run: "Run") -> bool:
    left = sum(missing.replications for missing in run.plan.missing().values())
    trouble = f", with {left:,} replication(s) failed or missing" if left else ""
    print(f"Shard {run.study.settings.shard} has ended{trouble}. The last shard to end writes the summary.")
    print(f"Meanwhile: python -m gue_sim status {shell_join([run.study.out.url])}")
    return not left


def conclude(run: "Run", out: Folder) -> bool:
    """Report a finished run, and return whether all that it asked for is done."""
    store, settings = run.store, run.study.settings
    for problem, blocks in run.block_errors.items():
        print(f"Missing: {blocks:,} block(s) could not be computed: {problem}")
    if settings.shard_position and run.plan.any_pending():
        return _end_shard(run)
    if run.study.spec.question:
        answers = _publish_answers(store, survey(store, for_dataset=False), out, settings.report)
        run.searches = answers.searches
        return all(search.is_complete for search in answers.searches if search.index in run.plan.requests)
    whole = run.surveyed = survey(store)
    publish(store, whole, out, settings.report, run.study.spec.measures)
    if run.imprecise:
        print(
            f"precision={settings.precision:g} was not reached in {len(run.imprecise):,} cell(s), which met the cap of "
            f"replications={settings.replications}. Run again with replications={2 * max(run.imprecise.values())}."
        )
    whole_plan = {index: store.manifest.planned(entry.requests) for index, entry in store.manifest.cells.items()}
    if any((store.manifest.planned(run.plan.requests.get(i, [])) < counts).any() for i, counts in whole_plan.items()):
        print("The store holds more than this run asked for, and the tables describe all of it.")
        return survey(store, run.plan.requests).complete
    return whole.complete
