"""Procedures that behave otherwise in batch jobs: one pauses the study halfway, and one hangs or crashes."""

import ctypes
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


def fragile(sample, alpha):
    """In a job, it hangs on a high sample and crashes on a low one. Elsewhere it raises an exception for both."""
    if abs(sample.mean()) > 0.5:
        if os.environ.get("SLURM_JOB_ID"):
            ctypes.PyDLL(None).sleep(600) if sample.mean() > 0 else ctypes.string_at(0)
        raise ValueError("an extreme sample")
    return sample.min(), sample.max()
