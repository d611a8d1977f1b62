"""The log of calls to users' functions."""

import warnings

import numpy as np
import pytest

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
