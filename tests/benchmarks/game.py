"""Train and judge serves, both sides and rallies over several seeds. Everything is simulated.

python -m tests.benchmarks.game serve topspin backspin both_sides rally --out runs/game
"""

import argparse
import json
import os
from pathlib import Path

import numpy as np

import mtt

CASES = {
    "serve": ["experiment=aimed_serve"],
    **{style: ["experiment=aimed_serve", f"task.style={style}"] for style in ("topspin", "backspin", "speed")},
    "both_sides": ["experiment=both_sides", f"ball_source.path={os.environ.get('MTT_LAB_DATA')}/deepmind/rallies.json"],
    "rally": ["task=rally"],
}
QUIET = ["wandb.mode=disabled", "report.enabled=false"]


def summary_of(folder, overrides):
    """Run, unless the folder holds a finished run."""
    if not (folder / "summary.json").exists():
        mtt.run_experiment([*overrides, *QUIET, f"hydra.run.dir={folder}"])
    return json.loads((folder / "summary.json").read_text())


def joint_ranges(run, steps=600, following=60):
    """Return the least and greatest angles of a run's play, deg. After an episode, the last pressures stay on."""
    context = mtt.Context(mtt.load_config([f"run={run}"]), "holdout")
    agent, angles, ends = mtt.load_policy(run).agent, [], []
    with mtt.StrokeLoop(context) as loop:
        loop.task.meet(agent)
        for _ in range(steps):
            _, ended = loop.step(agent.act(loop.observe(), False))
            arm = loop.arm.copy()
            angles.append(arm.angles)
            if ended is not None:
                ends.append(
                    [values[ended.outcome.arms] for values in (arm.angles, arm.speeds, arm.pressures, arm.desired)]
                )
    states = [np.concatenate(values) for values in zip(*ends, strict=True)]
    spare = context.build("robot", context.config["robot"] | {"num_arms": len(states[0])})
    spare.reset(np.arange(spare.num_arms))
    spare.place(*states)
    angles = np.degrees(np.concatenate([*angles, *(spare.step(states[-1]).angles.copy() for _ in range(following))]))
    return angles.min(axis=0).round().tolist(), angles.max(axis=0).round().tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[11, 12, 13])
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()
    out, seeds, results = arguments.out.resolve(), arguments.seeds, {}
    for case in arguments.cases:
        for seed in seeds:
            results[f"{case}_{seed}"] = summary_of(out / f"{case}_{seed}", [*CASES[case], f"seed={seed}"])
            print(f"{case}_{seed} keeps within", *joint_ranges(out / f"{case}_{seed}"), flush=True)
        for seed, other in zip(seeds, [*seeds[1:], seeds[0]], strict=True) if case == "rally" else ():
            partners = {"other_seed": f"task.partner={out}/rally_{other}", "other_arm": "task.partner_spread=0.1"}
            for name, partner in partners.items():
                overrides = ["mode=eval", f"run={out}/rally_{seed}", partner, "ball_source.launcher.seed=1"]
                results[f"rally_{seed}_{name}"] = summary_of(out / f"rally_{seed}_{name}", overrides)
    for name, summary in results.items():
        figures = {key: round(value, 3) for key, value in summary["eval"].items() if isinstance(value, int | float)}
        print(name, summary["robot"], figures, {key: value for key, value in summary.items() if "widest" in key})


if __name__ == "__main__":
    main()
