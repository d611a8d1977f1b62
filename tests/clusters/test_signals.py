"""SIGHUP and SIGTERM end a run only after it has cleaned up."""

import os
import signal
import threading

import pytest

from gue_sim import signals
from gue_sim.cli import main

PROGRAM = """
import signal, sys
from gue_sim import signals

signal.signal(signal.SIGHUP, signal.SIG_DFL)
with signals.deferring_termination():
    try:
        signal.raise_signal(int(sys.argv[1]))
    finally:
        signal.raise_signal(signal.SIGHUP)
        print("cleaned up", flush=True)
print("went on")
"""


@pytest.fixture
def hangup():
    """Sets what SIGHUP does, for this test only."""
    before = signal.getsignal(signal.SIGHUP)
    yield lambda handler: signal.signal(signal.SIGHUP, handler)
    signal.signal(signal.SIGHUP, before)


@pytest.mark.parametrize(("handler", "status"), [(signal.SIG_DFL, 130), (signal.SIG_IGN, 0)], ids=["ssh", "nohup"])
def test_a_hangup_interrupts_the_command_unless_it_is_ignored(hangup, monkeypatch, handler, status):
    hangup(handler)
    monkeypatch.setattr(main, "_dispatch", lambda arguments: os.kill(os.getpid(), signal.SIGHUP) or 0)
    assert (main.main([]), signal.getsignal(signal.SIGHUP)) == (status, handler)


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGTERM])
def test_a_program_dies_of_its_signal_after_cleaning_up_undisturbed(spawn, number):
    program = spawn("-c", PROGRAM, int(number))
    assert (program.communicate(timeout=90), program.returncode) == (("cleaned up\n", ""), -number)


def test_a_program_keeps_its_own_handler(hangup):
    seen = []
    hangup(lambda number, frame: seen.append(number))
    with signals.deferring_termination():
        signal.raise_signal(signal.SIGHUP)
    assert seen == [signal.SIGHUP]


def test_a_run_may_be_in_any_thread():
    done = threading.Event()
    thread = threading.Thread(target=signals.deferring_termination()(done.set))
    thread.start()
    thread.join()
    assert done.is_set()
