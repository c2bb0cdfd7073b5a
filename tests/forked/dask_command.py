"""The `dask` command, in forks of a process that has imported Dask but not sscp."""

import multiprocessing
import os

LIBRARIES = [
    *("distributed.cli.dask_scheduler", "distributed.cli.dask_worker"),
    *("pandas", "pyarrow.compute", "pyarrow.parquet"),
    "pytest",  # since multiprocessing imports the main script again
]


def start(*arguments):
    """A `multiprocessing.Process` that runs `dask` with these arguments."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    job = context.Process(target=run, args=arguments)
    job.start()
    return job


def run(command, *arguments):
    from distributed.cli import dask_scheduler, dask_worker

    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    {"scheduler": dask_scheduler, "worker": dask_worker}[command].main(arguments)
