"""A progress bar on a terminal, and plain lines elsewhere."""

import shutil
import sys
import time

from tqdm import tqdm


class Progress:
    def __init__(self, total: int) -> None:
        self.total, self.done = total, 0
        self.started = self._printed = time.monotonic()
        columns, rows = shutil.get_terminal_size()  # tqdm draws nothing where a terminal reports no size
        shape = {"ncols": columns, "nrows": rows}
        self._bar = tqdm(total=total, unit=" replications", unit_scale=True, **shape) if sys.stderr.isatty() else None

    def advance(self, replications: int) -> None:
        tenths = 10 * self.done // self.total
        self.done += replications
        now = time.monotonic()
        if self._bar:
            self._bar.update(replications)
        elif 10 * self.done // self.total > tenths or now - self._printed > 60:
            self._printed, spent = now, now - self.started
            times = map(tqdm.format_interval, (spent, spent * (self.total - self.done) / self.done))
            count = f"{100 * self.done // self.total:3d}% {self.done:,} of {self.total:,} replications"
            say("{}, {} so far, {} left".format(count, *times))

    def close(self) -> None:
        if self._bar:
            self._bar.close()


def say(line: str) -> None:
    """A line on the run's progress. It goes to standard error, above any bar."""
    tqdm.write(line, file=sys.stderr)
    sys.stderr.flush()
