"""A sweep on a real one-node Slurm, with one job pre-empted: tests/helpers/slurm.sh python -m tests.benchmarks.slurm"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.helpers.installing import run
from tests.helpers.sweeping import GRID, JOBS, SMALL, assert_same_results, single_run, wait_for, wandb_runs

BUDGET = [*SMALL, "steps=60_000"]


def main():
    if "MTT_SLURM_FOLDER" not in os.environ:
        sys.exit(
            "Start this through tests/helpers/slurm.sh. It must not submit urgent jobs to a cluster that others use."
        )
    with tempfile.TemporaryDirectory() as scratch:
        sweep = Path(scratch, "sweep")
        arguments = [*GRID, *BUDGET, "wandb.mode=offline", "hydra/launcher=slurm", f"hydra.sweep.dir={sweep}"]
        with subprocess.Popen(
            [sys.executable, "-m", "mtt", *arguments, "hydra.launcher.array_parallelism=1"]
        ) as leader:
            try:
                wait_for((sweep / "0" / "checkpoint.pt").exists, leader)
                run("srun", "--partition=urgent", "--cpus-per-task=2", "true")  # it needs the whole node
            except BaseException:
                leader.kill()
                raise
        assert leader.returncode == 0

        log = "".join(path.read_text() for path in sweep.glob(".submitit/*/*_log.*"))
        (step,) = re.findall(r"Resuming at step ([\d,]+)", log)
        assert "PREEMPTION" in log and int(step.replace(",", "")) < 60_000
        for number, (task, seed) in enumerate(JOBS):
            alone = single_run(Path(scratch, f"{task}{seed}"), *BUDGET, f"task={task}", f"seed={seed}")
            assert_same_results(sweep / str(number), alone)
        logged = [one for number in range(len(JOBS)) for one in wandb_runs(sweep / str(number))]
        assert [len({one[key] for one in logged}) for key in ("id", "group")] == [4, 1]
        parts = [path.stat().st_size for path in sorted(sweep.glob("0/wandb/offline-run-*/*.wandb"))]
    print(f"The pre-empted job's offline W&B logs hold {parts} bytes, before and after.")
    print(f"{run('sinfo', '--version').strip()}: one job was pre-empted, and resumed at step {step}.")
    print("All four jobs equal single runs, and have one W&B run each, in one group.")


if __name__ == "__main__":
    main()
