"""Share one machine's cores among parallel jobs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from omegaconf import DictConfig, OmegaConf


@contextmanager
def sharing_the_cores(config: DictConfig) -> Iterator[None]:
    """Within the block, new jobs inherit their share as `MTT_CORES`, which `threads` defaults to."""
    launcher, share = config.hydra.launcher, _threads(config)
    if launcher._target_.endswith(".JoblibLauncher"):
        launcher.batch_size = "1"  # joblib would bundle jobs after a few quick ones, and leave cores idle
        if launcher.n_jobs == -1:
            launcher.n_jobs = jobs_at_once(config)
        elif launcher.n_jobs > 0:
            share = max(_cores() // launcher.n_jobs, share)
    elif launcher._target_.endswith(".BasicLauncher"):
        share = _cores()  # one job at a time
    elif "cpus_per_task" in launcher and not OmegaConf.is_interpolation(launcher, "cpus_per_task"):
        share = launcher.cpus_per_task or share
    # Libraries size their thread pools by the machine when they load, which is before a job can limit them.
    wanted = ("MTT_CORES", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    before = {variable: os.environ.get(variable) for variable in wanted}
    os.environ.update({variable: value or str(share) for variable, value in before.items()}, MTT_CORES=str(share))
    try:
        if launcher._target_.endswith(".SlurmLauncher") and launcher.cpus_per_task:
            # From Slurm 22.05, the script's srun does not inherit the count from sbatch.
            launcher.setup = [f"export SRUN_CPUS_PER_TASK={launcher.cpus_per_task}", *(launcher.get("setup") or [])]
        yield
    finally:
        for variable in wanted:
            del os.environ[variable]
        os.environ.update({variable: value for variable, value in before.items() if value is not None})


def jobs_at_once(config: DictConfig) -> int:
    return max(_cores() // _threads(config), 1)


def _cores() -> int:
    return int(OmegaConf.create({"cores": "${mtt_cores:}"}).cores)


def _threads(config: DictConfig) -> int:
    """Return what the user set. Otherwise one, since a core does the most with a job of its own."""
    threads = None if OmegaConf.is_interpolation(config, "threads") else OmegaConf.select(config, "threads")
    return threads if isinstance(threads, int) and threads > 0 else 1  # the jobs report a wrong value
