"""How near the blade comes to the table behind the real-time backend: python -m tests.benchmarks.table_guard

A simulated arm takes the place of the real one, off the clock and with late commands. It explores, and then plays an
untrained policy. Distances are of the blade's rim, over strokes and ways back alike. --fit also compares the simulators
that are fitted to exploring with and without the guard, each on new strokes of both kinds.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import mtt
from mtt_plugins.tools.identify.fitting import FitSettings, Fitter
from mtt_plugins.tools.identify.prediction import Replay, cut
from mtt_plugins.tools.record.exploring import explore
from tests.helpers.offline_arm import blade_clearance, offline_arm

MOUNTS = {
    "default": (["scene=default"], (0.6, -45.2, -1.6, -0.8)),
    "overhead": (["scene=overhead"], (10, -50, -45, 0)),
    "reaching": (["scene=reaching"], (0, -55, -55, 80)),
    # Not shipped.
    "hanging": (["scene.mount_deg=[180,0,0]", "scene.shoulder=[0,-1.3,0.78]"], (0, -45, -30, 0)),
    "low": (["scene=overhead", "scene.shoulder=[-0.3,-1.4,0.7]"], (10, -30, -30, 0)),
}
FITTED, COMPARED = 36, 12  # strokes


def play(context, arm, strokes):
    loop = mtt.StrokeLoop(context, arm)
    agent = loop.context.build("agent")
    for _ in range(strokes):
        while loop.step(agent.act(loop.observe(), True))[1] is None:
            pass


def measure(name, options, folder, guarded, explored, played):
    """Print the least clearances, and return the context and the logs of exploring."""
    scene, start = MOUNTS[name]
    start = start if options.arm == "twin" else (*start[:3], 0)  # only the twin's wrist turns so far
    context, arm = offline_arm(folder, scene, start, options.arm, options.delay_steps, options.seed, guarded)
    angles, logs = arm.driver.angles, []
    with arm:
        logs += explore(arm, np.random.default_rng(options.seed), explored)
        between = len(angles)
        play(context, arm, played)
    clearance, end = blade_clearance(angles, context.scene) * 1e3, arm.driver.ramp_from
    inside = sum(blade_clearance(log.angles, context.scene).min() < 0.0 for log in logs)
    print(
        f"{name}, {'guarded' if guarded and arm._rules.guard else 'no guard'}: least clearance "
        f"{clearance[:between].min():.0f} mm in {explored} exploring strokes ({inside} in the table), "
        + (f"{clearance[between:end].min():.0f} mm in {played} of an untrained policy, " if played else "")
        + f"{clearance[end:].min():.0f} mm in the ramp; {end / (explored + played) * mtt.STEP_S:.1f} s a stroke",
        flush=True,
    )
    return context, logs


def compare_fits(context, logs):
    mode = mtt.load_config(["experiment=new_arm"])["mode"]
    fitter = Fitter(context, mode["simulator"], FitSettings(**mode["fit"]))
    for kind, own in logs.items():
        fitted = fitter.fit(own[:FITTED])
        for other, new in logs.items():
            error = Replay(cut(new[FITTED : FITTED + COMPARED]), context).open_loop_errors(fitted)["angle_deg"]
            print(f"  fitted to {FITTED} {kind} strokes: {error:.2f}° off on {COMPARED} new {other} ones", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mounts", nargs="*", default=["default", "reaching"], help=", ".join(MOUNTS))
    parser.add_argument("--arm", default="twin", choices=["twin", "sim", "mujoco"])
    parser.add_argument("--strokes", type=int, default=300)
    parser.add_argument("--delay-steps", type=int, default=2)
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--fit", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        for name in options.mounts:
            context, guarded = measure(name, options, Path(temporary), True, options.strokes, options.strokes)
            if options.fit and mtt.Context(context.config).build("robot")._rules.guard:
                _, free = measure(name, options, Path(temporary), False, FITTED + COMPARED, 0)
                compare_fits(context, {"guarded": guarded, "unguarded": free})


if __name__ == "__main__":
    main()
