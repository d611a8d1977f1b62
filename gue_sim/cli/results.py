"""The commands `status` and `report`."""

import os

from gue_sim.api.results import print_some, print_trouble, publish
from gue_sim.cli.commands import COMPLETE, INCOMPLETE
from gue_sim.config.flags import parse
from gue_sim.config.locating import make_importable
from gue_sim.config.measures import stored_measures
from gue_sim.core.manifest import cell_name, text
from gue_sim.errors import BadInput
from gue_sim.store import lock
from gue_sim.store.folder import Folder
from gue_sim.store.root import NAME, Store
from gue_sim.store.survey import Survey, survey


def _folder(command: str, arguments: list[str]) -> Folder:
    words = parse(arguments).words
    if len(words) != 1:
        raise BadInput(f"Name one folder of results, as in: {command} outputs/svm")
    url = Folder.at(words[0].removeprefix("out=")).url
    return Folder.at(url.removesuffix(f"/{NAME}").removesuffix(f"{os.sep}{NAME}"))


def status(arguments: list[str]) -> int:
    out = _folder("status", arguments)
    store = Store.require(out)
    found, manifest = survey(store, for_dataset=False), store.manifest
    rows, is_complete = _rows_of_searches(store) if manifest.question else (_rows(store, found), found.complete)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(
                x.rjust(w) if i >= len(row) - 3 else x.ljust(w)
                for i, (x, w) in enumerate(zip(row, widths, strict=True))
            )
        )
    print_some([f"Left out: {cell_name(manifest.name(place))}: {why}" for place, why in manifest.left_out.items()])
    print_trouble(store, found, out)
    for record in filter(None, lock.holders(out).values()):
        print(f"A run holds the lock: process {record['pid']} on {record['machine'].split()[0]}.")
    return COMPLETE if is_complete else INCOMPLETE


def _rows(store: Store, found: Survey) -> list[list[str]]:
    """Return the headings of `status`, and a row for each cell."""
    rows = [[*store.manifest.cell_dims, "done", "failed", "pending"]]
    for place, tally in sorted(found.tallies.items()):
        rows.append([*map(text, (*store.manifest.name(place).values(), tally.done, tally.failed, tally.pending))])
    return rows


def _rows_of_searches(store: Store) -> tuple[list[list[str]], bool]:
    """Return the headings and a row for each question, counting whole rounds, and whether all are complete."""
    from gue_sim.study.searching import stored_searches

    manifest, searches = store.manifest, stored_searches(store)
    rows = [[*manifest.cell_dims, "alpha", "search", "done", "failed", "pending"]]
    for one in searches:
        spent, failed = one.search.spent, sum(run.failed for run in one.finished)
        state, left = ("unfinished", one.question.budget - spent) if one.next_runs() else ("finished", 0)
        labels = *manifest.name(one.index).values(), manifest.labels["alpha"][one.level]
        rows.append([*map(text, (*labels, state, spent - failed, failed, left))])
    return rows, all(one.is_complete for one in searches)


def report(arguments: list[str]) -> int:
    out = _folder("report", arguments)
    store = Store.require(out)
    if problem := out.why_not_writable():
        raise BadInput(f"The report cannot be written to {out.url}: {problem}.")
    folders = parse(arguments).config_dir
    for folder in (folder for folder in folders if not os.path.isdir(folder)):
        raise BadInput(f"--config-dir {folder} is not a folder.")
    if folders:
        make_importable(folders)
    measures, left_out = stored_measures(store.manifest.config, trusted=bool(folders))
    print_some([f"Left out: {sentence}" for sentence in left_out])
    with out.writing():
        publish(store, survey(store), out, report=True, measures=measures)
    return COMPLETE
