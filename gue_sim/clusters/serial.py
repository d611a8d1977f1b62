"""`cluster=serial`: tasks run one after another in this process, without Dask, so that a debugger can follow them."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from gue_sim.clusters.base import Cluster, Pool, Probe, R, Say, T, failed_check_message
from gue_sim.clusters.supervision import end_idle_children
from gue_sim.errors import BadInput


@dataclass(frozen=True)
class Serial(Cluster):
    @contextmanager
    def start(self, say: Say) -> Iterator[Pool]:
        try:
            yield SerialPool()
        finally:
            end_idle_children()

    def slots(self) -> int:
        return 1


class SerialPool(Pool):
    def check(self, probe: Probe) -> None:
        if complaint := probe():
            raise BadInput(failed_check_message("This process", complaint))

    def run(self, function: Callable[[T], R], tasks: Sequence[T]) -> Generator[tuple[T, R | BaseException], None, None]:
        waiting, known = deque(tasks), len(tasks)
        while waiting:
            task = waiting.popleft()
            outcome: R | BaseException
            try:
                outcome = function(task)
            except (Exception, SystemExit) as error:
                outcome = error
            yield task, outcome
            waiting.extendleft(reversed(tasks[known:]))
            known = len(tasks)
