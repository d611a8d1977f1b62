"""A procedure that pauses a study in batch jobs halfway, so that a test can act at a known moment."""

import os
import time
from pathlib import Path


def interval(sample, alpha):
    """After 20 calls in jobs, it leaves a file paused.JOB and waits until there is a file called resume."""
    if job := os.environ.get("SLURM_JOB_ID"):
        with open("calls", "a") as calls:
            calls.write(".")
        while os.path.getsize("calls") > 20 and not os.path.exists("resume"):
            Path(f"paused.{job}").touch()
            time.sleep(0.2)
    return sample.min(), sample.max()
