"""How soon after each fault the pressures begin to fall: python -m tests.benchmarks.ramp_down

Each fault strikes a training run in mid-stroke. The time runs until the ramp's first datagram reaches the arm.
It also times the whole command with nothing listening.
"""

import argparse
import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mtt
from tests.helpers.mock_lab import FAULTS, MockArm, at_action, inject, ramp_start

SHORT = ["ball_source.launcher.count=10", "robot.safety.ramp_s=0.2", "wandb.mode=disabled", "report.enabled=false"]


def reaction_s(fault, action):
    struck_at = []

    def strike():
        struck_at.append(time.monotonic())
        inject(fault, arm)

    with tempfile.TemporaryDirectory() as folder, MockArm(Path(folder)) as arm, at_action(action, strike):
        try:
            mtt.run_experiment([*arm.overrides, *SHORT, "steps=200", f"hydra.run.dir={folder}/run"])
        except (Exception, KeyboardInterrupt) as error:
            if not struck_at or FAULTS[fault] not in str(error):
                raise
        return arm.times[ramp_start(arm.shares())] - struck_at[0]


def failed_start_s():
    with tempfile.TemporaryDirectory() as folder, MockArm(Path(folder)) as arm:
        arm.fault = "silence"
        started = time.monotonic()
        command = [sys.executable, "-m", "mtt", *arm.overrides, f"hydra.run.dir={folder}/run"]
        assert f"{arm.port} does not answer" in subprocess.run(command, capture_output=True, text=True).stderr
        return time.monotonic() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    mtt.log.addHandler(logging.NullHandler())
    for fault in FAULTS:
        times = [1e3 * reaction_s(fault, 10 + repeat) for repeat in range(repeats)]
        print(f"{fault:12} {min(times):5.1f} to {max(times):5.1f} ms in {repeats} runs", flush=True)
    print(f"With no answer from the arm, the command fails after {failed_start_s():.1f} s.")


if __name__ == "__main__":
    main()
