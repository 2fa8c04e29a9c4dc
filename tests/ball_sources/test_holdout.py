"""No throw that a policy has been trained on is ever reported as held out."""

import shutil

import numpy as np
import pytest

import mtt
from tests.conftest import QUIET

TINY = ["robot=sim", "robot.num_arms=16", "agent=random", "eval.episodes=40", "ball_source.augment.amount=0", *QUIET]
FOLDERS = 4


class Witness:
    """Notes which throws training really plays."""

    def __init__(self):
        self.played = set()

    @mtt.hookimpl
    def mtt_step_watcher(self, loop):
        if loop.context.purpose == "train":
            return lambda outcome: outcome and self.played.update(map(number_of, outcome.throws))


def number_of(name):
    return int(name.rpartition("n")[2].partition(".")[0])


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Folders of eight throws each, which share some under other names and with fewer decimals."""
    home = tmp_path_factory.mktemp("throws")
    saving = ["mode=inspect", f"mode.save_to={home}/all", "ball_source.launcher.count=26", f"hydra.run.dir={home}/run"]
    mtt.run_experiment([*saving, *QUIET])
    files = sorted((home / "all").glob("*.csv"))
    for index in range(FOLDERS):
        (home / str(index)).mkdir()
        for number in range(6 * index, 6 * index + 8):
            header = files[number].read_text().partition("\n")[0]
            table = np.loadtxt(files[number], delimiter=",", skiprows=1)
            path = home / f"{index}/set{index}_n{number}.csv"
            np.savetxt(path, table, f"%.{4 + index}f", ",", header=header, comments="")
    return [home / str(index) for index in range(FOLDERS)]


@pytest.mark.parametrize("chain", [0, 1, *(pytest.param(chain, marks=pytest.mark.long) for chain in range(2, 8))])
def test_no_chain_of_runs_reports_a_trained_throw_as_held_out(chain, folders, tmp_path):
    rng, witness, claims = np.random.default_rng(chain), Witness(), 0
    result = mtt.run_experiment(
        [*TINY, "steps=6000", f"ball_source.path={folders[0]}", f"hydra.run.dir={tmp_path}/0"], [witness]
    )
    for link in range(1, 7):
        typed = {"seed": int(rng.integers(100))} if rng.random() < 0.7 else {}
        if rng.random() < 0.6:
            typed["ball_source.path"] = [folders[index] for index in rng.permutation(FOLDERS)[: rng.integers(1, 4)]]
        if rng.random() < 0.2:
            typed["ball_source.holdout"] = float(rng.choice([0.1, 0.5]))
        if rng.random() < 0.5:
            typed |= {"init": result.folder, "steps": 6000, "hydra.run.dir": tmp_path / str(link)}
        else:
            copy = shutil.copytree(result.folder, tmp_path / str(link))
            typed |= {"resume": copy, "steps": result.summary["steps"] + 6000}
        result = mtt.run_experiment(typed, [witness])
        evaluated = {number_of(row["throw"]) for row in result.episodes}
        assert result.summary["held_out"] == evaluated.isdisjoint(witness.played), typed
        claims += result.summary["held_out"]
    assert claims >= 2


def test_a_run_keeps_its_split_under_another_seed_and_an_evaluation_counts_the_trained(folders, tmp_path, caplog):
    first = mtt.run_experiment([*TINY, "steps=600", f"ball_source.path={folders[0]}", f"hydra.run.dir={tmp_path}/a"])
    aside = {row["throw"] for row in first.episodes}
    for more in ([f"init={first}", f"hydra.run.dir={tmp_path}/b"], [f"resume={first}", "steps=1200"]):
        assert {row["throw"] for row in mtt.run_experiment([*more, "seed=1"]).episodes} == aside
    assert "seed has no effect here: a resumed run" in caplog.text
    summary = mtt.run_experiment(["mode=eval", f"run={first}", f"hydra.run.dir={tmp_path}/c"]).summary
    assert (summary["trained_on"], summary["throw_count"]) == (6, 8)
