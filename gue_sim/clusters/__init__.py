"""The back ends that run a study's tasks: this process, local workers, batch jobs, or an existing Dask cluster.

`base` defines their interface, and each file in conf/cluster selects one of them. The driver is the process that the
user started, and the workers are the processes that compute tasks for it.
"""
