"""Train on live balls in a faulty virtual lab for half an hour, killed on the way: python -m tests.benchmarks.soak

The lab runs throughout, so its truth covers the kills too. The exit status says whether every check held.
"""

import argparse
import csv
import itertools
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch

from mtt_plugins.recordings.arm_log import read_arm_logs
from tests.helpers.lab_truth import SAME_BALL_S, read_truth

FAULTS = [
    "virtual_lab.network={loss:0.05,reorder:0.05,delay_s:0.001}",
    "virtual_lab.tracker={dropouts:0.08,outliers:0.01}",
    "virtual_lab.launcher={misfires:0.04,time_scale:0.5}",
]
TRAINING = ["steps=10000000", "agent.batch_steps=1024", "agent.learning_rate=5e-5", "wandb.mode=offline"]
# The launcher's halved cycle; and a lab that pauses with this computer is not a silent arm.
TRAINING += ["ball_source.aimy={spin_up_s:0.5,cycle_s:1.35}", "robot.safety.silence_s=1"]
# The shares of the time at which the run is stopped, and how. The longest part comes last, to show the memory.
STOPS = [(0.1, signal.SIGKILL), (0.2, signal.SIGTERM), (0.3, signal.SIGKILL), (0.4, signal.SIGINT)]
STOPS += [(0.5, signal.SIGKILL), (1.0, signal.SIGTERM)]
WRAP_SHARE = 0.7
STROKE_S = 2.5  # a ball that was launched this long before a stop has had its stroke, and has been watched down
HANG_S = 60.0  # without a new stroke, or without ending after a signal
FLAT_MB = 5.0
VELOCITIES = ("in", "out", "racket")


@dataclass
class Part:
    """From one start of the learner to its end. Times are Unix times."""

    began: float
    stopped: float = 0.0
    cause: str = ""
    ending_s: float = 0.0
    longest_pause_s: float = 0.0
    counted: int = 0  # strokes in the checkpoint by the end, as in the arm log for the next
    logged: int = 0
    memory: list = field(default_factory=list)  # MB of learner, driver and lab, every second


def memory_mb(pid):
    try:
        return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024
    except (OSError, TypeError):
        return np.nan


def driver_of(pid):
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        try:
            if b"devices.driver" in Path(f"/proc/{child}/cmdline").read_bytes():
                return child
        except OSError:
            continue
    return None


def train(overrides, folder, lab, until, number):
    """Run the learner until the Unix time `until`, and then send it the signal, unless it has stopped itself."""
    part, checkpoint = Part(time.time()), folder / "checkpoint.pt"
    with (folder.parent / "learner.txt").open("a") as output:
        learner = subprocess.Popen([sys.executable, "-m", "mtt", *overrides], stdout=output, stderr=subprocess.PIPE)
        try:
            while time.time() < until and learner.poll() is None and part.longest_pause_s < HANG_S:
                part.memory.append([memory_mb(pid) for pid in (learner.pid, driver_of(learner.pid), lab.pid)])
                last_stroke = max(part.began, checkpoint.stat().st_mtime if checkpoint.exists() else 0.0)
                part.longest_pause_s = max(part.longest_pause_s, time.time() - last_stroke)
                time.sleep(1.0)
            part.stopped, by_itself = time.time(), learner.poll() is not None
            learner.send_signal(number)
            message = learner.communicate(timeout=HANG_S)[1].decode()  # the driver holds the pipe until its ramp ends
        finally:
            learner.kill()
    assert "Traceback" not in message, message
    part.cause = " ".join(message.split()) if by_itself else number.name
    part.ending_s = time.time() - part.stopped
    if checkpoint.exists():
        part.counted = torch.load(checkpoint, weights_only=True)["episodes"]
    part.logged = len(read_arm_logs(folder)) if (folder / "arm_log.h5").exists() else 0
    return part


def soak(folder, minutes, overrides):
    settings = [*FAULTS, f"virtual_lab.network.clock_wraps_in_s={WRAP_SHARE * minutes * 60}", "wandb.mode=disabled"]
    command = ["mode=lab", "mode.ports={arm:0,tracker:0,launcher:0}", *settings, f"hydra.run.dir={folder}/lab"]
    with subprocess.Popen([sys.executable, "-m", "mtt", *command], stdout=subprocess.PIPE, text=True) as lab:
        try:
            hints = (shlex.split(line) for line in lab.stdout if re.match(r"  (robot|ball_source)=", line))
            first = [*next(hints), *next(hints), *TRAINING, *overrides, f"hydra.run.dir={folder}/run"]
            began, parts = time.time(), []
            for share, number in STOPS if minutes >= 10 else STOPS[-2:]:
                while time.time() < (until := began + share * minutes * 60):
                    start = [f"resume={folder}/run"] if (folder / "run" / "config.yaml").exists() else first
                    parts.append(train(start, folder / "run", lab, until, number))
                    print(f"{(time.time() - began) / 60:5.1f} min: {parts[-1].counted} strokes; {parts[-1].cause}")
                    assert parts[-1].counted, "no stroke was played"
            lab.send_signal(signal.SIGINT)
            lab.communicate(timeout=HANG_S)
        finally:
            lab.kill()
    return parts


def judge(folder, parts):
    """Print the figures, and return whether all checks hold."""
    (arm,), (launcher,) = read_truth(folder / "lab", "arm"), read_truth(folder / "lab", "launcher")
    launches = np.array([ball["time_s"] for ball in read_truth(folder / "lab", "ball")])
    lost = 0
    for before, part in itertools.pairwise([Part(0.0), *parts]):
        finished = int(((launches > part.began) & (launches < part.stopped - STROKE_S)).sum())
        lost += max(finished - min(part.counted - before.counted, part.logged - before.logged), 0)
    memory = np.array(max((part.memory for part in parts), key=len))
    _, early, _, late = (np.nanmedian(quarter, axis=0) for quarter in np.array_split(memory, 4))
    pause, ending = max(part.longest_pause_s for part in parts), max(part.ending_s for part in parts)
    saved = torch.load(folder / "run" / "checkpoint.pt", weights_only=True)["trainer"]
    counters, balls = saved["counters"], saved["loop"]["balls"]
    print(f"{len(launches)} balls, {counters['episodes']} strokes, {counters['spoiled']} of them spoiled; {balls}")
    # Three misfires in a row look like an empty launcher, for which a run should stop.
    own_stops = sum(not part.cause.startswith("SIG") and "no ball came" not in part.cause for part in parts)
    checks = {
        f"{own_stops} stops without a signal or an empty launcher": own_stops == 0,
        f"{arm['outside_limits']} of {arm['commands']:,} commands outside the limits": arm["outside_limits"] == 0,
        f"last pressures {np.round(arm['last'], 2)} bar": max(arm["last"]) < 1.22,
        f"{launcher['jams']} balls pushed into standing wheels": launcher["jams"] == 0,
        f"longest time without a stroke {pause:.0f} s; longest ending {ending:.1f} s": pause < HANG_S,
        f"{lost} finished strokes missing from checkpoint or arm log": lost == 0,
        f"MB of learner, driver and lab in the second and last quarter of {len(memory) / 60:.1f} minutes: "
        f"{early.round(1)} and {late.round(1)}": (late - early).max() < FLAT_MB,
    }
    for text, held in checks.items():
        print("ok    " if held else "FAILED", text)
    return all(checks.values())


def compare_impacts(folder):
    """Print how well `impacts.csv` agrees with the truth."""
    balls, path = read_truth(folder / "lab", "ball"), folder / "run" / "impacts.csv"
    errors, false_hits = [], 0
    for row in csv.DictReader(path.read_text().splitlines() if path.exists() else []):
        seen_at = float(row["throw"].removeprefix("live/"))
        (ball,) = [ball for ball in balls if -0.01 < seen_at - ball["time_s"] < SAME_BALL_S]
        false_hits += not ball["hit"]
        if ball["hit"]:
            recorded = [[float(row[f"{name}_v{axis}_mps"]) for axis in "xyz"] for name in VELOCITIES]
            errors.append(
                np.linalg.norm(np.subtract(recorded, [ball[f"{name}_velocity"] for name in VELOCITIES]), axis=1)
            )
    print(f"{len(errors)} of {sum(ball['hit'] for ball in balls)} true hits are recorded, and {false_hits} false ones.")
    for name, values in zip(VELOCITIES, np.transpose(errors), strict=False):
        median, high = np.percentile(values, [50, 90])
        print(f"{name} velocity: {median:.2f} m/s off (median), {high:.2f} (90th percentile)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30.0)
    parser.add_argument("--folder", type=Path, help="keep the runs here")
    parser.add_argument("overrides", nargs="*", help="for the learner, such as init=RUN")
    given = parser.parse_args()
    os.environ["WANDB_ERROR_REPORTING"] = "false"
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (given.folder or Path(scratch)).absolute()
        held = judge(folder, soak(folder, given.minutes, given.overrides))
        compare_impacts(folder)
    sys.exit(not held)


if __name__ == "__main__":
    main()
