"""How a run ends when W&B answers 503 from mid-run on: python -m tests.benchmarks.wandb_outage

W&B's real client talks to a stand-in server on loopback, with mtt's default timeout.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.helpers.wandb_server import KEY, WandbServer


def measure(folder, sigterm):
    with WandbServer() as server:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("WANDB_")}
        environment |= {"WANDB_BASE_URL": server.url, "WANDB_API_KEY": KEY, "WANDB_CONFIG_DIR": str(folder)}
        command = [sys.executable, "-m", "mtt", "steps=1_000_000", "hydra.run.dir=run"]
        with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as process:
            for line in process.stdout:
                if line.startswith("W&B: "):
                    server.down = True
                    in_mid_run = not (folder / "run" / "summary.json").exists()
                if "Results are in" in line:
                    printed = time.time()
                    if sigterm:
                        process.terminate()
        ended, finished = time.time(), (folder / "run" / "summary.json").stat().st_mtime
        server.shutdown()
    assert in_mid_run
    print(
        f"{'SIGTERM after the results' if sigterm else 'Left alone'}: after the evaluation, results (and report) in "
        f"{printed - finished:.1f} s, exit with status {process.returncode} in {ended - finished:.1f} s.\n  {line}"
    )


def main():
    for sigterm in (False, True):
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch), sigterm)


if __name__ == "__main__":
    main()
