"""What users read of a store: the end of a run, and the commands `status` and `report`."""

import json
import shlex
import sys
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from gue_sim.cli.arguments import parse
from gue_sim.cli.main import COMPLETE, INCOMPLETE
from gue_sim.errors import BadInput, Unsuitable
from gue_sim.store import lock
from gue_sim.store.folder import Folder
from gue_sim.store.manifest import text
from gue_sim.store.root import NAME, Store
from gue_sim.store.survey import Survey, survey

if TYPE_CHECKING:
    from gue_sim.study.execution import Run
    from gue_sim.study.study import Study

WRITTEN = ".written.json"
LINES = 20


def cell_name(labels: dict[str, Any]) -> str:
    return " ".join(f"{dim}={text(label)}" for dim, label in labels.items())


def _some(lines: list[str]) -> None:
    for line in lines[:LINES]:
        print(line)
    if len(lines) > LINES:
        print(f"... and {len(lines) - LINES:,} more.")


def print_left_out(study: "Study") -> None:
    cells = defaultdict(list)
    for member in study.members:
        if isinstance(member.cell, Unsuitable):
            cells[str(member.cell)].append(
                cell_name(dict(zip((*study.sweep, "procedure"), member.labels, strict=True)))
            )
    for reason, names in cells.items():
        print(f"Left out: {reason}")
        _some([f"  {name}" for name in names])
    sys.stdout.flush()


def _print_trouble(store: Store, found: Survey, out: Folder) -> None:
    lines = []
    for failure in found.failures:
        which = {**failure["cell"], "replication": failure["replications"][0]}
        again = shlex.join([out.url, *(f"{dim}={text(label)}" for dim, label in which.items())])
        lines.append(
            f"Failed: {failure['count']:,} replication(s) of {cell_name(failure['cell'])}: {failure['error']}\n"
            f"  python -m gue_sim replay {again}"
        )
    _some(lines)
    _some(
        [
            f"Missing: block {block} of {cell_name(store.manifest.name(place))}, since {keys[0]} is lost or "
            "damaged. Running the study again restores it."
            for (place, block), keys in found.damaged.items()
        ]
    )


def withdraw(out: Folder) -> None:
    """Removes the tables, figures and report of an earlier run, which new results would contradict."""
    try:
        names = json.loads(out.read(WRITTEN) or b"[]")
    except ValueError:
        names = []
    out.remove([*(name for name in names if ".." not in name and "." in name[1:]), WRITTEN])


def publish(store: Store, found: Survey, out: Folder, report: bool) -> None:
    """Prints the coverage table of the whole store, and writes the files beside it."""
    import yaml

    from gue_sim.analysis.outputs import render, terminal
    from gue_sim.analysis.summary import summarize
    from gue_sim.store.reading import dataset

    ds = dataset(store, found, dask=False)
    summary = summarize(ds)
    print(f"\n{terminal(ds, summary)}\n", flush=True)
    manifest = store.manifest
    swept = {key: manifest.labels[dim] for dim, key in manifest.sweep.items()}
    header = "".join(f"# {line}\n" for command in manifest.commands for line in command.splitlines())
    config = {**manifest.config, **({"sweep": swept} if swept else {})}
    out.write("config.yaml", (header + yaml.safe_dump(config, sort_keys=False, default_flow_style=None)).encode())
    written = set(json.loads(out.read(WRITTEN) or b"[]"))
    for name, content in render(ds, summary, report=report):
        out.write(name, content)
        written.add(name)
    out.write(WRITTEN, json.dumps(sorted(written)).encode())
    _print_trouble(store, found, out)
    print(f"Results: {out.url} ({NAME}, summary.csv{', figures/, report.html' if report else ''})")


def _end_shard(run: "Run") -> bool:
    left = sum(run.missing().values())
    trouble = f", with {left:,} replication(s) failed or missing" if left else ""
    print(f"Shard {run.study.settings.shard} has ended{trouble}. The last shard to end writes the summary.")
    print(f"Meanwhile: python -m gue_sim status {shlex.quote(run.study.out.url)}")
    return not left


def conclude(run: "Run") -> bool:
    """Reports a finished run, and says whether all that it asked for is done."""
    store, settings, out = run.store, run.study.settings, run.study.out
    for problem, blocks in run.problems.items():
        print(f"Missing: {blocks:,} block(s) could not be computed: {problem}")
    if settings.shard_position and run.waiting():
        return _end_shard(run)
    whole = survey(store)
    publish(store, whole, out, settings.report)
    if run.short:
        print(
            f"precision={settings.precision:g} was not reached in {len(run.short):,} cell(s), which met the cap of "
            f"replications={settings.replications}. Run again with replications={2 * max(run.short.values())}."
        )
    if run.asked != {place: entry.requests for place, entry in store.manifest.cells.items()}:
        print("The store holds more than this run asked for, and the tables describe all of it.")
        return survey(store, run.asked).complete
    return whole.complete


def _folder(command: str, arguments: list[str]) -> Folder:
    words = parse(arguments).words
    if len(words) != 1:
        raise BadInput(f"Name one folder of results, as in: {command} outputs/svm")
    return Folder.at(Folder.at(words[0].removeprefix("out=")).url.removesuffix(f"/{NAME}"))


def status(arguments: list[str]) -> int:
    out = _folder("status", arguments)
    store = Store.require(out)
    found, manifest = survey(store), store.manifest
    rows = [[*manifest.cell_dims, "done", "failed", "pending"]]
    for place, tally in sorted(found.tallies.items()):
        rows.append([*map(text, manifest.name(place).values()), *map(str, (tally.done, tally.failed, tally.pending))])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(
                x.rjust(w) if i >= len(row) - 3 else x.ljust(w)
                for i, (x, w) in enumerate(zip(row, widths, strict=True))
            )
        )
    _some([f"Left out: {cell_name(manifest.name(place))}: {why}" for place, why in manifest.left_out.items()])
    _print_trouble(store, found, out)
    for record in filter(None, lock.holders(out).values()):
        print(f"A run holds the lock: process {record['pid']} on {record['machine'].split()[0]}.")
    return COMPLETE if found.complete else INCOMPLETE


def report(arguments: list[str]) -> int:
    out = _folder("report", arguments)
    store = Store.require(out)
    if problem := out.problem():
        raise BadInput(f"The report cannot be written to {out.url}: {problem}.")
    with out.writing():
        publish(store, survey(store), out, report=True)
    return COMPLETE
