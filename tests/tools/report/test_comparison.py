"""How a sweep's runs are grouped, labelled and averaged."""

import copy
import csv

import numpy as np
import pytest
import yaml

import mtt
from mtt_plugins.tools.report.comparison import write_comparison
from mtt_plugins.tools.report.sweep import margin, read_sweep


@pytest.fixture(scope="module")
def defaults():
    return mtt.load_config()


@pytest.fixture
def sweep_of(defaults, tmp_path):
    """Write a run for each dictionary of settings and "eval/" results, and read them back as a sweep."""

    def write(*jobs):
        for index, job in enumerate(jobs):
            config, results = copy.deepcopy(defaults), {"reward": 0.0}
            for key, value in job.items():
                section, _, name = key.replace("/", ".").rpartition(".")
                (results if section == "eval" else config[section] if section else config)[name] = value
            folder = tmp_path / "sweep" / "nested" / str(index)
            folder.mkdir(parents=True)
            (folder / "config.yaml").write_text(yaml.safe_dump(config))
            mtt.write_json(folder / "summary.json", {"format": 1, "simulated": True, "eval": results})
        return read_sweep(tmp_path / "sweep", ignore=tmp_path / "out")

    return write


def labels(sweep):
    return [group.label for group in sweep.groups]


def test_the_interval_holds_the_true_mean_95_times_in_100():
    samples = np.random.default_rng(0).normal(size=(3, 20_000))
    assert (abs(samples.mean(axis=0)) < margin(samples)).mean() == pytest.approx(0.95, abs=0.005)


def test_seeds_and_bookkeeping_make_no_groups(sweep_of):
    sweep = sweep_of({"agent.clip": 1}, {"agent.clip": 1.0, "seed": 1, "wandb.name": "b", "run": "/b"})
    assert labels(sweep) == ["task=return"] and list(sweep.groups[0].runs) == ["nested/0", "nested/1"]


def test_what_follows_from_a_choice_is_not_in_the_label(sweep_of):
    smash = {"task.name": "smash", "reward.name": "smash", "task.reward_scale": 0.25}
    sweep = sweep_of({"steps": 0}, {"steps": 5}, smash | {"steps": 0})
    assert labels(sweep) == ["task=return steps=0", "task=return steps=5", "task=smash steps=0"]
    assert set(sweep.differing) == {"steps", *smash}


def test_ablations_are_labelled_by_their_own_change(sweep_of):
    sweep = sweep_of({}, {"steps": 0}, {"agent.hidden": [8, 8]}, {"agent.clip": 9}, {"task.target": None})
    assert labels(sweep) == ["the common settings", "steps=0", "agent.hidden=[8,8]", "agent.clip=9", "task.target=null"]


def test_paths_are_labelled_by_where_they_part(sweep_of):
    sweep = sweep_of(*({"ball_source.path": path} for path in ("/lab/throws/a1", "/lab/throws/a2/b", None)))
    assert labels(sweep) == ["ball_source.path=a1", "ball_source.path=a2/b", "ball_source.path=null"]


def test_a_repeated_seed_counts_once_and_a_missing_result_not_at_all(sweep_of):
    jobs = [{"eval/reward": 1.0}, {"eval/reward": 3.0}, {"seed": 1, "eval/reward": 6.0, "eval/landing_error_m": 0.0}]
    (group,) = sweep_of(*jobs).groups
    assert vars(group.estimate("reward")) == {"count": 2, "mean": 4.0, "margin": pytest.approx(12.7062 * 2)}
    assert vars(group.estimate("landing_error_m")) == {"count": 1, "mean": 0.0, "margin": None}
    assert vars(group.estimate("return_rate")) == {"count": 0, "mean": None, "margin": None}


def test_the_table_has_every_group_of_a_large_sweep(sweep_of, tmp_path):
    sweep = sweep_of(*({"agent.initial_log_std": -index / 2, "eval/reward": -index} for index in range(12)))
    page = write_comparison(tmp_path, sweep)
    assert "the 10 groups with the highest reward" in page.read_text()
    with (tmp_path / "comparison.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    found = [(float(row["agent.initial_log_std"]), float(row["reward_mean"]), row["reward_low"]) for row in rows]
    assert found == [(-index / 2, -index, "") for index in range(12)]
