"""The tasks of a run, which grow in number as slow tasks hand back work and bad calls make tasks start again."""

import math

import numpy as np

from gue_sim.core.call_note import BadCall
from gue_sim.study.task import Task, Unfinished, packed, unpacked

SHORT_SECONDS = 1.0
"""How soon a task hands back its work if other workers may be idle, or if a call has already cost it its results."""
SHORTEST_PART_SECONDS = 0.5
PARTS_PER_WORKER = 2


class TaskQueue:
    """Keeps `tasks`, the growing list that a Pool runs. `workers` is the number of tasks that can run at once."""

    def __init__(self, tasks: list[Task], workers: int) -> None:
        self._parts = PARTS_PER_WORKER * workers if workers > 1 else 0
        """The work that is left should be in at least this many tasks."""
        early = max(0, len(tasks) - self._parts)
        self.tasks = tasks[:early] + [task._replace(seconds=SHORT_SECONDS) for task in tasks[early:]]
        self._replications_left = sum(task.replications for task in tasks)

    def repeat_without(self, task: Task, bad: BadCall) -> None:
        """Run a task again, with one more call that it must record as failed instead of making it."""
        self.tasks.append(task._replace(bad_calls=(*task.bad_calls, bad), seconds=SHORT_SECONDS))

    def ended(self, task: Task, unfinished: Unfinished | None) -> int:
        """Add tasks for whatever a task has left undone, and return the number of replications that it completed."""
        left = unfinished.replications if unfinished else 0
        self._replications_left -= task.replications - left
        if unfinished:
            self.tasks += self._parts_of(task, unfinished)
        return task.replications - left

    def _parts_of(self, task: Task, unfinished: Unfinished) -> list[Task]:
        """Divide what a task has left. The parts get smaller as the run nears its end, so that workers end together."""
        marks = np.array([unpacked(one, unfinished.shape) for one in unfinished.missing])
        rows = np.flatnonzero(marks.any(axis=(0, 1, 2)))
        wanted = math.ceil(self._parts * unfinished.replications / self._replications_left)
        count = max(1, min(wanted, len(rows), int(unfinished.seconds / SHORTEST_PART_SECONDS)))
        parts = []
        for some in np.array_split(rows, count):
            own = marks & np.isin(np.arange(marks.shape[-1]), some)
            counts = own.any(axis=(1, 2)).sum(axis=-1)
            kept = np.flatnonzero(counts)
            cells, missing = tuple(task.cells[i] for i in kept), tuple(packed(own[i]) for i in kept)
            parts.append(Task(task.jobs, task.block, int(counts.sum()), cells, missing, task.bad_calls, is_part=True))
        return parts
