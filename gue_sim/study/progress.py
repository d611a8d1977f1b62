"""A progress bar on a terminal, and plain lines elsewhere."""

import shutil
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from tqdm import tqdm

COMPILING = "Compiling. This takes some seconds, and later runs reuse the result."
WATCH_SECONDS = 0.2
SETTLING_SECONDS = 3.0
"""The time left is shown only after this long, because the first seconds mostly go to loading code."""
BAR = "{percentage:3.0f}%|{bar}| {n_fmt} of {total_fmt} replications{postfix}"


class Progress:
    """Shows how many replications are done. It estimates the time left from the pace since any compiling ended."""

    def __init__(self, total: int, is_compiling: Callable[[], bool], is_round: bool = False) -> None:
        """`is_round` says that this is one of a search's many rounds, which should leave few lines behind."""
        self.total, self.done, self._is_compiling, self._is_round = total, 0, is_compiling, is_round
        self._started = self._printed = time.monotonic()
        self._timed_from = self._started, 0
        """A time, and the replications done by then."""
        self._bar = None
        if sys.stderr.isatty():
            columns, rows = shutil.get_terminal_size()  # tqdm draws nothing where a terminal reports no size
            self._bar = tqdm(total=total, unit_scale=total >= 1000, bar_format=BAR, ncols=columns, nrows=rows)
            self._bar.leave = not is_round
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch_compiling, daemon=True)
        self._watcher.start()

    def advance(self, replications: int) -> None:
        tenths = 10 * self.done // self.total
        self.done += replications
        now = time.monotonic()
        times = f"{tqdm.format_interval(now - self._started)} so far"
        since, before = self._timed_from
        if self.done > before and now - since >= SETTLING_SECONDS:
            times += f", {tqdm.format_interval((now - since) * (self.total - self.done) / (self.done - before))} left"
        if self._bar:
            self._bar.set_postfix_str(times, refresh=False)
            self._bar.update(replications)
        elif (10 * self.done // self.total > tenths and not self._is_round) or now - self._printed > 60:
            self._printed = now
            say(f"{100 * self.done // self.total:3d}% {self.done:,} of {self.total:,} replications, {times}")

    def close(self) -> None:
        self._closed.set()
        self._watcher.join()
        if self._bar:
            self._bar.close()

    def _watch_compiling(self) -> None:
        said = False
        while not self._closed.wait(WATCH_SECONDS):
            if self._is_compiling():
                self._timed_from = time.monotonic(), self.done
                if not said:
                    said = True
                    with suppress(OSError):  # a broken stream is the main thread's to report
                        say(COMPILING)


def say(line: str) -> None:
    """Print a line about the run's progress to standard error, above any progress bar."""
    tqdm.write(line, file=sys.stderr)
    sys.stderr.flush()
