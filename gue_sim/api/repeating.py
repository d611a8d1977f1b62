"""Ends a run that has nothing to do in an object store as the last run ended, from the receipt that that run left."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from gue_sim.clusters.software import software
from gue_sim.console import transcript
from gue_sim.store import receipt
from gue_sim.store.lock import Lock
from gue_sim.store.root import ROOT
from gue_sim.study.execution import warn_of_doubts
from gue_sim.study.reproduction import Reproducer
from gue_sim.study.run import Run


@contextmanager
def leaving_receipt(run: Run, lock: Lock) -> Iterator[None]:
    """Write a receipt if the store is complete. The run prints and writes its summary inside this context."""
    if not _is_repeatable(run) or not (stored := receipt.stored_files(run.study.out)):
        yield
        return
    with transcript() as printed:
        yield
    found, asked = run.surveyed, run.extension.asked
    if found and found.complete and not (found.damaged or found.unmerged or run.block_errors):
        replications = [asked[index].replications for index in sorted(asked)]
        own = {index: run.extension.specs[index] for index in asked if run.extension.specs[index].has_user_code}
        samples = Reproducer(run.store).samples_for_rerun(own) if own else {}
        receipt.save(receipt.Receipt(_request(run), printed.getvalue(), replications, samples, found), stored, lock)


def repeat(run: Run) -> bool:
    """End a run as its receipt records, if it has a valid one. Return whether it did.

    This takes no lock, since it changes nothing.
    """
    if not _is_repeatable(run) or run.changes_store:
        return False
    saved, asked = receipt.load(run.study.out), run.extension.asked
    if saved is None or saved.request != _request(run):
        return False
    for index, replications in zip(sorted(asked), saved.replications, strict=True):
        asked[index] = asked[index]._replace(replications=replications)
    run.surveyed = saved.survey
    warn_of_doubts(run)
    print(saved.printed, end="")
    return True


def _is_repeatable(run: Run) -> bool:
    """Whether a run can have a receipt. A user's measures have no checksum, so they are always computed again."""
    study = run.study
    return not (study.out.local or study.settings.shard or study.spec.measures or study.spec.question)


def _request(run: Run) -> str:
    """Return a checksum of everything, apart from the stored files, that the end of a run depends on."""
    settings = replace(run.study.settings, overwrite=False, recompute=None)
    root = run.store.metadata_files()[ROOT].decode()
    return receipt.checksum([repr(settings), sorted(run.extension.asked), root, software()])
