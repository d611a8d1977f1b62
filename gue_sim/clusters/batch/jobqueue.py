"""dask-jobqueue's job classes, imported without harm.

On import it sets a SIGINT handler that turns Ctrl-C into a successful exit, and that cannot be set
outside the main thread at all.
"""

from unittest.mock import patch

with patch("signal.signal"):
    from dask_jobqueue.core import Job
    from dask_jobqueue.pbs import PBSJob
    from dask_jobqueue.sge import SGEJob
    from dask_jobqueue.slurm import SLURMJob

__all__ = ["Job", "PBSJob", "SGEJob", "SLURMJob"]
