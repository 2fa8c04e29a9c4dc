"""Exported policies beside their runs: python -m tests.benchmarks.export RUN [RUN ...] [KEY=VALUE ...]

It plays each run's evaluation twice: as mtt does, and through controller.onnx from raw sensor values. The overrides
go to both, so experiment=virtual_lab plays the lab's arm. PYTHON=PATH names the interpreter for the example loop.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import onnxruntime

import mtt

QUIET = ["wandb.mode=disabled", "report.enabled=false"]


def session_of(onnx_file):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(onnx_file, options)


def played_observations(policy, steps):
    """Return the (steps * arms, D) observations that the policy meets on the simulated arm."""
    with mtt.StrokeLoop(policy.context, policy.context.build("robot", mtt.load_config()["robot"])) as loop:
        return np.concatenate([loop.step(policy(loop.observe()))[0].observation for _ in range(steps)])


def largest_differences(policy, onnx_file, observations):
    """Return the largest difference of any action of policy.onnx, for one batch and for one observation at a time."""
    session = session_of(onnx_file)

    def difference(rows):
        return np.abs(session.run(None, {"observation": rows})[0] - policy(rows)).max()

    return difference(observations), max(difference(row[None]) for row in observations)


class ThroughTheFile:
    """A plugin under which the evaluated arms get the commands of controller.onnx, whatever mtt's policy says."""

    def __init__(self, controller):
        self._session = session_of(controller)
        self._sizes = {given.name: given.shape[1] for given in self._session.get_inputs()}
        self._start = np.array(json.loads(self._session.get_modelmeta().custom_metadata_map["start_pressures"]))
        self.differences = []  # for each step, the largest from the command that mtt would have sent

    @mtt.hookimpl
    def mtt_step_watcher(self, loop):
        step, state = loop.robot.step, np.zeros((loop.num_arms, self._sizes["state"]), np.float32)

        def step_by_the_file(own):
            arm = loop.arm
            state[loop.began] = 0.0
            # A real arm begins with the pressures that hold its posture, as docs/guides/deployment.md says.
            state[loop.began, : len(self._start)] = arm.desired[loop.began] - self._start
            given = {"angles": arm.angles, "speeds": arm.speeds, "pressures": arm.pressures, "state": state}
            given |= {"ball": np.pad(loop.ball, [(0, 0), (0, 9 - loop.ball.shape[1])]), "target": loop.targets}
            given["racket"] = np.hstack([arm.racket_path[:, -1], arm.racket_normals[:, -1]])
            desired, state[:] = self._session.run(None, {name: np.float32(given[name]) for name in self._sizes})
            self.differences.append(np.abs(desired - own).max())
            return step(desired.astype(float))

        loop.robot.step = step_by_the_file


def evaluations(run, folder, overrides=(), plugins=()):
    """Export `run` to folder/export, and return its evaluation by mtt and that through the file."""

    def command(name, mode, overrides, *more):
        lines = [f"mode={mode}", f"run={run}", *QUIET, *overrides, f"hydra.run.dir={folder / name}"]
        return mtt.run_experiment(lines, [*plugins, *more])

    through = ThroughTheFile(command("export", "export", []).folder / "controller.onnx")
    results = command("own", "eval", overrides), command("through", "eval", overrides, through)
    # This also fails if the file gave no command, so that mtt's policy has played both evaluations.
    print(f"Largest difference of a command from mtt's own: {max(through.differences):.1e}")
    return results


def main():
    overrides = [argument for argument in sys.argv[1:] if "=" in argument]
    for run in (argument for argument in sys.argv[1:] if "=" not in argument):
        with tempfile.TemporaryDirectory() as folder:
            own, through = (result.summary["eval"] for result in evaluations(run, Path(folder), overrides))
            rate = next(name for name in ("rally_hits", "legal_rate", "return_rate") if name in own)
            print(f"{run}: {rate} {own[rate]:.3f}, and {through[rate]:.3f} through the file, over {own['episodes']}")
            loop = [os.environ.get("PYTHON", sys.executable), f"{folder}/export/control_loop.py"]
            print(subprocess.run(loop, check=True, capture_output=True, text=True).stdout)


if __name__ == "__main__":
    main()
