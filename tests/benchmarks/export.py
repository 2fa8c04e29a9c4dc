"""How far an exported policy's actions lie from mtt's: python -m tests.benchmarks.export RUN [RUN ...]"""

import sys
import tempfile

import numpy as np
import onnxruntime

import mtt

STEPS = 200


def played_observations(policy, steps):
    """Return the (steps * arms, D) observations that the policy meets on the simulated arm."""
    with mtt.StrokeLoop(policy.context, policy.context.build("robot", mtt.load_config()["robot"])) as loop:
        return np.concatenate([loop.step(policy(loop.observe()))[0].observation for _ in range(steps)])


def largest_differences(policy, onnx_file, observations):
    """Return the largest difference of any action, for one batch and for one observation at a time."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(onnx_file, options)

    def difference(rows):
        return np.abs(session.run(None, {"observation": rows})[0] - policy(rows)).max()

    return difference(observations), max(difference(row[None]) for row in observations)


def main():
    for run in sys.argv[1:]:
        policy = mtt.load_policy(run)
        observations = played_observations(policy, STEPS)
        with tempfile.TemporaryDirectory() as folder:
            mtt.run_experiment(["mode=export", f"run={run}", "wandb.mode=disabled", f"hydra.run.dir={folder}"])
            batch, single = largest_differences(policy, f"{folder}/policy.onnx", observations)
        print(
            f"{run}: {len(observations):,} observations, actions up to {np.abs(policy(observations)).max():.1f}; "
            f"largest difference {batch:.1e} in one batch, {single:.1e} one at a time"
        )


if __name__ == "__main__":
    main()
