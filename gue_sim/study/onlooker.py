"""A small program that names a call of the user's code which is slow, or which crashes, in the driver itself.

It is a process of its own, because a thread could not run while the call holds the GIL, nor after a crash. Its standard
output is the file of the driver's CallNote, and its standard input closes when the driver ends.
"""

import os
import signal
import sys
import threading

from gue_sim.core.call_note import POLL_SECONDS, CallNote, CallTimer


def main(has_timeout: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    timer, driver = CallTimer(CallNote(1)), threading.Thread(target=os.read, args=[0, 1], daemon=True)
    driver.start()
    while driver.is_alive():
        timer.look()
        if message := timer.slow_call_message(has_timeout):
            print(message, file=sys.stderr, flush=True)
        driver.join(POLL_SECONDS)
    if call := timer.note.read():
        advice = "With timeout=SECONDS, calls run in a process of their own, and a crash fails only its replication."
        print(call.with_replay(f"The run died while it was in {call}. {advice}"), file=sys.stderr)
