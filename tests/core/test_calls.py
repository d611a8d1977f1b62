"""The log of calls to users' functions."""

import warnings

import numpy as np
import pytest

from gue_sim.core import watch
from gue_sim.core.calls import CallLog, logging_to
from gue_sim.core.watch import FailedCall


def test_a_call_for_many_replications_is_made_once_and_warns_for_the_first():
    made = []

    def call():
        made.append(len(made))
        warnings.warn("careful", stacklevel=1)
        return made[-1]

    with warnings.catch_warnings(), logging_to(CallLog()) as log:
        warnings.simplefilter("always")
        batches = [[3, 4, 5], [3, 4, 5], [3, 5], [3, 4]]
        assert [log.once("f", None, np.array(batch), call) for batch in batches] == [0, 0, 1, 2]
        for _ in range(2):
            with pytest.raises(FailedCall, match="division by zero"):
                log.once("g", None, np.arange(4), lambda: 1 / 0)
    assert log.warned["f"] == {"UserWarning: careful": {3}}
    assert log.calls == {"f": 7, "g": 4}


def test_a_call_is_noted_again_after_the_calls_that_it_makes():
    noted = []

    def outer(row):
        log.once("inner", None, np.arange(20), lambda: None)
        noted.append(watch.current().note.read()[1::2])

    with logging_to(CallLog()) as log:
        log.each("outer", None, np.array([0, 10]), outer, covering=range(10))
    assert noted == [("the function of outer", (0, 9)), ("the function of outer", (10, 19))]
    assert watch.current().note.read() is None
