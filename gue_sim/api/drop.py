"""`gue_sim.drop`: removes labels from a store, with their results."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from gue_sim import signals
from gue_sim.api import results
from gue_sim.config.conditions import condition_spec
from gue_sim.config.options import Options
from gue_sim.config.parts import PartBuilder
from gue_sim.config.stored_cells import stored_config
from gue_sim.console import escaping_unencodable, shell_join
from gue_sim.core.manifest import CONDITION, DROP_COMMAND, CellIndex, Manifest, text
from gue_sim.core.memo import Memo
from gue_sim.core.outputs import STEP, Output
from gue_sim.errors import BadInput, unknown
from gue_sim.store import changes, lock, merging
from gue_sim.store.dropping import Positions, without_labels
from gue_sim.store.folder import Folder
from gue_sim.store.root import NAME, Store
from gue_sim.store.survey import survey
from gue_sim.study.progress import say
from gue_sim.study.stored_cells import stored_cell


def drop(out: str | os.PathLike[str], **labels: Any) -> None:
    """Removes labels from a store, and deletes their results. The tables and the report are written again.

    If the call is killed, the store is left either as it was, or without all of these labels.

    Parameters
    ----------
    out : str or path
        The `out` of a study: a folder or an fsspec URL.
    **labels
        A label, or a list of labels, for any of the store's dimensions, such as ``procedure``, ``alpha``, ``n``,
        ``estimand`` or a factor. A result is deleted if it has any one of them. In a design that is given by rows, a
        factor's value drops every row that has it. Likewise ``method``, or an argument that `vary` has set, drops
        every procedure that has the value.

    Raises
    ------
    BadInput
        If a label is not in the store, if nothing would be left, or if a run is using the store. Nothing is dropped.

    Examples
    --------
    >>> import gue_sim
    >>> _ = gue_sim.run("calibrator=fixed", "cluster=serial", replications=20, report=False, out="mean")
    <BLANKLINE>
    ...
    >>> gue_sim.drop("mean", procedure="offline", alpha=[0.2, 0.01])
    Dropped procedure=offline alpha=0.2,0.01.
    ...
    >>> gue_sim.open("mean").alpha.values.tolist()
    [0.1, 0.05]
    """
    if not isinstance(out, str | os.PathLike):
        raise BadInput(f"out is a {type(out).__name__}, but drop needs the folder of a study's results.")
    drop_labels(out, labels)


@signals.deferring_termination()
def drop_labels(location: str | os.PathLike[str], labels: Mapping[str, Any]) -> None:
    """Do the work of `drop`. A label may also be given as its text, as the command line gives it."""
    folder = Folder.at(Folder.at(location).url.removesuffix(f"/{NAME}"))
    _chosen(Store.require(folder).manifest, labels)  # so that a mistake is named before the lock is taken
    if problem := folder.why_not_writable():
        raise BadInput(f"Nothing can be dropped from {folder.url}, since it cannot be written: {problem}.")
    with escaping_unencodable(), folder.writing(), lock.hold(folder, say) as held:
        old, out = Store.require(folder), held.guard(folder)
        positions, words = _chosen(old.manifest, labels)
        manifest = without_labels(old.manifest, positions, _standing_outputs(old.manifest))
        manifest.commands = [*manifest.commands, DROP_COMMAND + shell_join(["OUT", *words])]
        without_paths = _cells_that_lose_paths(old.manifest, manifest)
        note = f"Trajectories and outlines from the run to n={max(old.manifest.sizes)} were dropped with that size."
        for entry in (entry for entry in manifest.cells.values() if entry.number in without_paths):
            entry.notes = [*entry.notes, note]
        new, had_report = Store.planned(folder, manifest, None, old), out.read("report.html") is not None

        merging.merge(old, held)
        results.withdraw(out)
        out.remove(["config.yaml"])
        changes.commit(new, old, held, without_paths)
        print(f"Dropped {' '.join(words)}." + f" In {len(without_paths):,} cell(s): {note}" * bool(without_paths))
        if own := ", ".join(manifest.config.get("measures") or ()):
            print(f"The tables leave out your own measures ({own}) until you run the study again.")
        results.publish(new, survey(new), out, had_report, measures={})


def _chosen(manifest: Manifest, labels: Mapping[str, Any]) -> tuple[Positions, list[str]]:
    """Return the positions of the given labels along each dimension, and the words that name them in a command."""
    if not labels:
        raise BadInput(f"Name the labels to drop, as in procedure={manifest.labels['procedure'][-1]}.")
    known = manifest.further_coordinates() | {dim: (dim, values) for dim, values in manifest.labels.items()}
    if CONDITION in known:
        known[CONDITION] = CONDITION, manifest.coordinate(CONDITION)
    positions, words = defaultdict[str, set[int]](set), []
    for key, given in labels.items():
        if (name := key.replace(".", "_")) not in known:
            raise unknown("dimension", key, known)
        dim, values = known[name]
        if not (found := _matches(name, given, values)):
            raise BadInput(f"{key}={given!r} names no label. Give one, as in {key}={text(values[-1])}.")
        positions[dim].update(found)
        words.append(f"{name}={','.join(dict.fromkeys(text(values[i]) for i in found))}")
    return positions, words


def _matches(dim: str, given: Any, labels: list[Any]) -> list[int]:
    """Return the positions of a label, or of each label in a list. Raise BadInput for one that is not there.

    A label may itself be a list or have commas, so `given` is split only if it is not a label as a whole.
    """
    given = np.asarray(given).tolist() if hasattr(given, "__array__") else given
    spelling, number = text(given), None
    with suppress(ValueError):
        number = float(spelling)
    if found := [i for i, x in enumerate(labels) if text(x) == spelling or (type(x) in (int, float) and x == number)]:
        return found
    several = _split(given) if isinstance(given, str) else list(given) if isinstance(given, Iterable) else [given]
    if isinstance(given, Mapping) or (len(several) == 1 and several[0] is given):
        raise unknown(dim, spelling, dict.fromkeys(map(text, labels)))
    return [i for one in several for i in _matches(dim, one, labels)]


def _split(typed: str) -> list[str]:
    """Split `a,b` or `[a,b]` at the commas that are not inside further brackets."""
    parts, depth = [""], 0
    for character in typed:
        depth += (character in "([{") - (character in ")]}")
        parts[-1:] = [parts[-1], ""] if character == "," and not depth else [parts[-1] + character]
    if len(parts) > 1:
        return [part.strip() for part in parts]
    return [typed[1:-1]] if typed.startswith("[") and typed.endswith("]") else [typed]


def _standing_outputs(manifest: Manifest) -> tuple[Output, ...]:
    if manifest.config.get("generator"):
        return ()
    from gue_sim.engine.generator import DistributionGenerator

    return DistributionGenerator.standing_outputs


def _cells_that_lose_paths(old: Manifest, new: Manifest) -> set[int]:
    """Return the numbers of the cells whose paths came from a dropped sample size, and do not hold at a smaller one.

    A path holds at a smaller size if it is a trajectory, and a run to that size is the start of the longer run. That
    cannot be known of a cell with the user's code, which is never imported here.
    """
    if (largest := max(old.sizes)) == max(new.sizes):
        return set()
    parts, memo, remaining = PartBuilder(Options()), Memo(), {entry.number for entry in new.cells.values()}

    def loses_paths(index: CellIndex) -> bool:
        entry = old.cells[index]
        paths = [old.variables[name] for name in old.variables_of(entry) if old.variables[name].is_path]
        if (
            not paths
            or not old.paths["replications"]
            or not old.planned(entry.requests)[old.sizes.index(largest)].any()
        ):
            return False
        with suppress(BadInput):
            condition = condition_spec((), stored_config(old, index, parts.options, trusted=False), parts)
            is_nested = stored_cell(condition, old, index, memo).built.nested
            return not is_nested or any(path.axes != (STEP,) for path in paths)
        return True

    return {entry.number for index, entry in old.cells.items() if entry.number in remaining and loses_paths(index)}
