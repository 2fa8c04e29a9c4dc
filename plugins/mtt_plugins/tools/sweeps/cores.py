"""Share one machine's cores among parallel jobs."""

import os

from omegaconf import DictConfig, OmegaConf


def share_the_cores(config: DictConfig) -> None:
    launcher = config.hydra.launcher
    if launcher._target_.endswith(".JoblibLauncher"):
        launcher.batch_size = "1"  # joblib would bundle jobs after a few quick ones, and leave cores idle
        if launcher.n_jobs == -1:
            launcher.n_jobs = jobs_at_once(config)
    # Libraries size their thread pools by the machine when they load, which is before a job can limit them.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, str(_threads(config)))


def jobs_at_once(config: DictConfig) -> int:
    return max(_cores() // _threads(config), 1)


def _cores() -> int:
    try:
        import joblib  # type: ignore[import-untyped]
    except ImportError:
        return os.cpu_count() or 1
    return joblib.cpu_count()  # unlike os.cpu_count, it knows a container's quota


def _threads(config: DictConfig) -> int:
    threads = OmegaConf.select(config, "threads")
    return threads if isinstance(threads, int) and threads > 0 else 1  # the jobs report a wrong value
