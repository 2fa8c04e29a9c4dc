"""The learning results of the docs: simulated arm, real throws that were not trained on.

    python -m tests.benchmarks.learning return smash place precise ablations --out runs/learning

MTT_LAB_DATA names the folder of the lab's recordings. Finished runs in --out are used again.
"""

import argparse
import csv
import os
from pathlib import Path

import numpy as np

import mtt

DATA = Path(os.environ.get("MTT_LAB_DATA", "MTT_LAB_DATA-is-not-set"))
LAUNCHERS = {name: DATA / "throws" / name for name in ("ball_gun_pos_2", "ball_gun_pos_3", "new_ball_gun")}
PAPERS, OTHERS = LAUNCHERS["ball_gun_pos_3"], [LAUNCHERS["ball_gun_pos_2"], LAUNCHERS["new_ball_gun"]]
ABLATIONS = ("baseline", "augment", "curriculum", "random_sensor", "random_arm", "random_rebound")
ABLATION_STEPS = 2_500_000
WEAKER_ARM = ["robot.joints.agonist_gain=[6.45,2.39,1.61,1.17]", "robot.arm.delay_s=0.02"]  # 10% weaker, 20 ms late


def throws(*paths):
    return f"ball_source.path=[{','.join(map(str, paths))}]"


def train(folder, seed, *overrides):
    folder = folder / f"seed_{seed}"
    if not (folder / "summary.json").exists():
        quiet = ["wandb.mode=disabled", "report.enabled=false"]
        mtt.run_experiment([*overrides, *quiet, f"seed={seed}", f"hydra.run.dir={folder}"])
    return folder


def evaluate(run, *overrides, purpose="holdout", wrap=lambda agent: agent):
    loop = mtt.StrokeLoop(mtt.Context(mtt.load_config([f"run={run}", *overrides]), purpose=purpose))
    with loop:
        return mtt.Evaluation(loop).play(wrap(mtt.load_policy(run).agent))


class PoorSight:
    """Shows an agent the ball 20 ms late, with noise of 5 mm and 0.1 m/s."""

    def __init__(self, agent):
        self._agent, self._rng = agent, np.random.default_rng(0)

    def act(self, observation, explore):
        seen = observation.copy()
        seen[:, :3] -= 0.02 * seen[:, 3:6]
        seen[:, :6] += np.repeat([0.005, 0.1], 3) * self._rng.standard_normal((len(seen), 6))
        return self._agent.act(seen, explore)


def launchers_share(run, launcher):
    """Return the figures of those evaluation strokes of a run whose throws are of one launcher."""
    names, target = {path.stem for path in launcher.iterdir()}, mtt.read_config(run)["task"]["target"]
    with (run / "episodes.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["throw"] in names]
    hits = np.array(
        [[row[key] for key in ("land_x_m", "land_y_m", "ball_speed_mps")] for row in rows if row["hit"] == "1"], float
    )
    return {
        "return_rate": np.mean([int(row["returned"]) for row in rows]),
        "landing_error_m": np.linalg.norm(hits[:, :2] - target, axis=1).mean(),
        "ball_speed_mps": hits[:, 2].mean(),
    }


def one_task(name):
    def study(out, seed):
        yield name, evaluate(train(out / name, seed, f"task={name}", throws(PAPERS)))

    return study


def precise(out, seed):
    run = train(out / "precise", seed, "experiment=precise", "robot=sim", throws(*LAUNCHERS.values()))
    yield "precise, all three", evaluate(run)
    yield "precise, trained on too", evaluate(run, "eval.episodes=3320", purpose="eval")
    for name, launcher in LAUNCHERS.items():
        yield f"precise, {name}", launchers_share(run, launcher)
    yield "precise, robot_ball_logs", evaluate(run, throws(DATA / "robot_ball_logs"), purpose="eval")


def ablations(out, seed):
    for name in ABLATIONS:
        run = train(out / name, seed, f"ablation={name}", "robot=sim", throws(PAPERS), f"steps={ABLATION_STEPS}")
        yield f"{name}, as trained", evaluate(run)
        yield f"{name}, other launchers", evaluate(run, throws(*OTHERS), purpose="eval")
        yield f"{name}, poor sensor", evaluate(run, wrap=PoorSight)
        yield f"{name}, weaker arm", evaluate(run, *WEAKER_ARM)
        yield f"{name}, duller racket", evaluate(run, "rebound.restitution=0.70")


STUDIES = {name: one_task(name) for name in ("return", "smash", "place")}
STUDIES |= {"precise": precise, "ablations": ablations}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--out", type=mtt.absolute_path, required=True)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    arguments = parser.parse_args()
    results = {}
    for study in arguments.studies:
        for seed in arguments.seeds:
            for label, figures in STUDIES[study](arguments.out, seed):
                results.setdefault(label, []).append(figures)
    print(f"\nSimulated arm; the mean, then seeds {arguments.seeds}.")
    for label, seeds in results.items():
        cells = []
        for key, form in (("return_rate", "{:.1%}"), ("landing_error_m", "{:.3f} m"), ("ball_speed_mps", "{:.1f} m/s")):
            values = np.array([figures[key] for figures in seeds], dtype=float)
            cells.append(f"{form.format(values.mean())} ({', '.join(map(form.format, values))})")
        print(f"{label:34}", *cells, sep=" | ")


if __name__ == "__main__":
    main()
