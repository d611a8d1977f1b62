"""A study of one's own functions on two workers, which .ci/run runs from the wheel on the newest Python.

The annotations name a type that is never imported, as Python 3.14 allows.
"""

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import gue_sim
from gue_sim.user.code_scan import CodeScan

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass
class Normal:
    scale: float

    def __call__(self, rng: np.random.Generator, n: int) -> NDArray:
        return rng.normal(0, self.scale, n)


def t_interval(z: NDArray) -> gue_sim.Result:
    return gue_sim.Result(estimate=z.mean(), se=z.std(ddof=1) / len(z) ** 0.5, df=len(z) - 1)


def widths(replications: int, out: str, **cluster: object) -> NDArray:
    settings = {"truth": 0, "n": 10, "block": 50, "replications": replications, "report": False, "out": out}
    return gue_sim.simulate(Normal(2), {"t": t_interval}, **settings, **cluster).width.values


def checksums(source: str) -> dict[str, str]:
    script = {"__name__": "__main__"}
    exec(source, script)
    return CodeScan([script["Model"]]).checksums


assert gue_sim.__file__.startswith(sys.prefix), gue_sim.__file__
widths(100, "extended", cluster="serial")
extended = widths(200, "extended", **{"cluster.workers": 2})
assert np.isfinite(extended).all()
assert np.array_equal(extended, widths(200, "serial", cluster="serial"))
assert checksums("class Model: size: int = 3") == checksums("\nclass Model: size: int = 3"), "A blank line is no edit."
