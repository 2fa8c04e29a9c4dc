"""From reading the arm's state to sending the action, on the virtual lab: python -m tests.benchmarks.latency

Each seed trains for a few strokes with W&B on (offline). With --beside, another installation's Python takes turns with
this one. The figures mean something only on an idle computer.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

# Strokes as long as usual, with less time between them. Every release knows these keys.
SETTINGS = [
    *("experiment=virtual_lab", "wandb.mode=offline", "report.enabled=false", "eval.episodes=1"),
    *("robot.start.timeout_s=0.2", "robot.start.max_drift_deg=180", "robot.safety.deadline_s=1"),
    *("ball_source.launcher.count=10", "virtual_lab.throws.launcher.count=5", "robot@virtual_lab.arm=sim"),
]
# With such wide limits the blade can reach the table, so every command passes its guard.
GUARDED = ["robot.safety.min_angles_deg=[-179,-179,-179,-179]", "robot.safety.max_angles_deg=[179,179,179,179]"]


def timing(python, overrides):
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-m", "mtt", *SETTINGS, *overrides, "hydra.run.dir=run"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=folder)
        return json.loads(Path(folder, "run", "summary.json").read_text())["timing"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", help="the Python of another installation of mtt")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("overrides", nargs="*", help="for this installation alone, such as robot.busy_wait=false")
    given = parser.parse_args()
    own = ["robot.start.check_directions=false", *given.overrides]
    variants = {"this": [], "memory": ["agent.memory=gru"], "guard": GUARDED}
    rivals = {name: (sys.executable, [*own, *more]) for name, more in variants.items()}
    rivals |= {"beside": (given.beside, [])} if given.beside else {}
    for seed in given.seeds:
        for name, (python, overrides) in rivals.items():
            figures = timing(python, [*overrides, f"seed={seed}", f"steps={given.steps}"])
            print(
                f"seed {seed}, {name:6}: median {figures['latency_median_ms']:.2f} ms, 99th percentile "
                f"{figures['latency_p99_ms']:.2f} ms; {figures['missed_deadline_share']:.2%} of {figures['steps']:,} "
                "deadlines missed",
                flush=True,
            )


if __name__ == "__main__":
    main()
