"""Imports dask-jobqueue's job classes without letting it install its SIGINT handler.

That handler turns Ctrl-C into a successful exit, and installing it fails outside the main thread.
"""

from unittest.mock import patch

with patch("signal.signal"):
    from dask_jobqueue.core import Job
    from dask_jobqueue.pbs import PBSJob
    from dask_jobqueue.sge import SGEJob
    from dask_jobqueue.slurm import SLURMJob

__all__ = ["Job", "PBSJob", "SGEJob", "SLURMJob"]
