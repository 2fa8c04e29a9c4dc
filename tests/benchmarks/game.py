"""Train and judge serves, both sides and rallies over several seeds. Everything is simulated.

python -m tests.benchmarks.game serve topspin backspin both_sides rally --out runs/game
"""

import argparse
import json
import os
from pathlib import Path

import mtt

CASES = {
    "serve": ["task=serve"],
    **{style: ["task=serve", f"task.style={style}"] for style in ("topspin", "backspin", "speed")},
    "both_sides": ["experiment=both_sides", f"ball_source.path={os.environ.get('MTT_LAB_DATA')}/deepmind/rallies.json"],
    "rally": ["task=rally"],
}
QUIET = ["wandb.mode=disabled", "report.enabled=false"]


def summary_of(folder, overrides):
    """Run, unless the folder holds a finished run."""
    if not (folder / "summary.json").exists():
        mtt.run_experiment([*overrides, *QUIET, f"hydra.run.dir={folder}"])
    return json.loads((folder / "summary.json").read_text())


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
