"""The program of a supervised process: `python -m gue_sim.clusters.child CONNECTION PARENT_PID`.

It receives a function with its arguments, and sends back the result or the exception. Its standard input is the file of
its CallNote.
"""

import faulthandler
import multiprocessing.connection
import os
import pickle
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing.reduction import ForkingPickler
from types import FunctionType
from typing import Any

import cloudpickle

from gue_sim import console
from gue_sim.clusters.lifetime import STACK_SIGNAL, die_with_parent, empty_standard_input
from gue_sim.clusters.serialization import pack, pack_error, unpack
from gue_sim.clusters.worker_id import current_worker
from gue_sim.core import watch
from gue_sim.core.call_note import CallNote

IDLE_SECONDS = 60
"""The process ends after this long without work, so that it holds no memory on a cluster that outlives the run."""


def main(handle: str, parent_pid: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent ends this process
    faulthandler.enable(all_threads=False)
    if sys.platform == "win32":
        connection = multiprocessing.connection.PipeConnection(int(handle))
    else:
        connection = multiprocessing.connection.Connection(int(handle))
        os.set_inheritable(int(handle), False)
    if STACK_SIGNAL:
        faulthandler.register(STACK_SIGNAL, all_threads=False, chain=True)
    if not die_with_parent():
        threading.Thread(target=_exit_after, args=[int(parent_pid)], daemon=True).start()
    note = CallNote(0)
    empty_standard_input()
    ForkingPickler.reducer_override = _by_value_if_needed  # type: ignore[method-assign, assignment]
    with console.escaping_unencodable(), suppress(EOFError, OSError):  # those errors mean that the parent has gone
        while connection.poll(IDLE_SECONDS):
            worker_id, function, *arguments = connection.recv()
            current_worker.set(worker_id)
            try:
                with watch.using(watch.Watch(note)):
                    outcome = pack(unpack(function)(*map(unpack, arguments)))
            except BaseException as error:
                outcome = pack_error(error)
            connection.send(outcome)
    os._exit(0)  # without waiting for any thread that the user's code has left


def _exit_after(pid: int) -> None:
    import psutil

    with suppress(psutil.NoSuchProcess):
        psutil.Process(pid).wait()
    os._exit(1)


def _by_value_if_needed(pickler: ForkingPickler, item: Any) -> Any:
    """Let multiprocessing send a function or class of the user's script, which this process has under no name."""
    if isinstance(item, FunctionType | type):
        try:
            pickle.dumps(item)
        except (pickle.PicklingError, AttributeError):
            return pickle.loads, (cloudpickle.dumps(item),)
    return NotImplemented


if __name__ == "__main__":
    main(*sys.argv[1:])
