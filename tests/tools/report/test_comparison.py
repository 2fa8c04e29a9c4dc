"""How a sweep's runs are grouped, labelled and averaged."""

import copy
import csv
import json

import numpy as np
import pytest
import yaml

import mtt
from mtt_plugins.tools.report import comparison
from mtt_plugins.tools.report.comparison import write_comparison
from mtt_plugins.tools.report.sweep import interval, read_sweep
from mtt_plugins.tools.report.tables import write_latex
from mtt_plugins.tools.results import HIT_RATE, evaluated_throws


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
                (results if section == "eval" else config.setdefault(section, {}) if section else config)[name] = value
            folder = tmp_path / "sweep" / "nested" / str(index)
            folder.mkdir(parents=True)
            (folder / "config.yaml").write_text(yaml.safe_dump(config))
            mtt.write_json(folder / "summary.json", {"format": 1, "simulated": True, "eval": results})
        return read_sweep(tmp_path / "sweep", ignore=tmp_path / "out")

    return write


def labels(sweep):
    return [group.label for group in sweep.groups]


def test_a_rates_interval_stays_possible_and_holds_the_true_mean_95_times_in_100():
    low, high = interval(np.random.default_rng(0).normal(0.9, 0.02, size=(2, 20_000)), HIT_RATE)
    assert ((low < 0.9) & (high > 0.9)).mean() == pytest.approx(0.95, abs=0.005)
    assert high.max() == 1.0 and low.min() >= 0.0


def test_seeds_and_bookkeeping_make_no_groups(sweep_of):
    sweep = sweep_of(
        {"agent.clip": 1}, {"agent.clip": 1.0, "seed": 1, "wandb.name": "b", "run": "/b", "run_record.ids": ["b"]}
    )
    assert labels(sweep) == ["task=return"] and list(sweep.groups[0].runs) == ["nested/0", "nested/1"]


def test_a_label_has_all_that_differs_but_the_keys_that_come_with_a_plugin(sweep_of):
    other = {"task.name": "smash", "task.reward_scale": 0.25, "agent.name": "sac", "agent.clip": 9, "steps": 5}
    sweep = sweep_of({"steps": 0}, other)
    assert labels(sweep) == ["task=return agent=ppo steps=0", "task=smash agent=sac steps=5"]
    assert set(sweep.differing) == set(other)


def test_a_typed_key_is_in_the_label_even_if_it_goes_with_a_plugin(sweep_of):
    sweep = sweep_of({"agent.clip": 1}, {"agent.name": "sac", "agent.clip": 9, "run_record.command": ["agent.clip=9"]})
    assert labels(sweep) == ["agent=ppo agent.clip=1", "agent=sac agent.clip=9"]


def test_an_experiment_leads_its_label_and_a_long_list_shows_where_it_parts(sweep_of, defaults):
    longer = {"observation": [*defaults["observation"], "target"], "run_record.command": ["experiment=mine"]}
    last = defaults["observation"][-1]
    assert labels(sweep_of({}, longer)) == [f"observation=[…,{last}]", f"experiment=mine observation=[…,{last},target]"]


def test_the_best_of_each_task_is_decided_by_a_figure_that_its_groups_share(sweep_of):
    sweep = sweep_of(
        {"steps": 1, "eval/reward": 0.2, "eval/return_rate": 0.9},
        {"steps": 2, "eval/reward": 0.4, "eval/return_rate": 0.8},
        {"task.name": "smash", "reward.name": "a", "eval/reward": 9.0, "eval/return_rate": 0.1},
        {"task.name": "smash", "reward.name": "b", "eval/reward": 1.0, "eval/return_rate": 0.5},
        {"task.name": "alone", "eval/reward": 99.0},
    )
    assert {number: result.key for number, result in sweep.best.items()} == {2: "reward", 4: "return_rate"}


def test_a_job_that_failed_before_it_had_a_folder_is_listed_with_its_settings_and_error(sweep_of, tmp_path):
    record = {
        "number": 3,
        "overrides": ["agent.clip=-1"],
        "leader": None,
        "state": "failed",
        "error": "It is negative.",
    }
    (records := tmp_path / "sweep" / "nested" / ".jobs").mkdir(parents=True)
    (records / "3.json").write_text(json.dumps(record))
    (records / "4.json").write_text("{")
    assert sweep_of({}).left_out == {"nested/3": "agent.clip=-1 failed: It is negative."}


def test_the_latex_table_holds_the_figures_and_keeps_a_users_text_as_text(sweep_of, tmp_path):
    odd = {"task.target": "\\input{x} 5% & $a_b^c$ #~<\n--"}
    jobs = [odd | {"seed": seed, "eval/hit_rate": rate, "eval/reward": -1} for seed, rate in enumerate((0.8, 1.0))]
    write_latex(tmp_path, sweep_of(*jobs, {"eval/reward": 2.0}))
    text = (tmp_path / "comparison.tex").read_text()
    assert r"\textbackslash{}input\{x\} 5\% \& \$a\_b\textasciicircum{}c\$ \#\textasciitilde{}\textless{} -{}-}" in text
    assert all(part in text for part in ("90.0", "[0.0, 100.0]", "$-$1.000", r"\textbf{2.000}", "simulated arm"))
    assert {line.count(" & ") for line in text.splitlines() if " & " in line} == {3}


@pytest.mark.parametrize(
    ("summary", "words"),
    [
        ({"trained_on": 62, "throw_count": 77}, "77 recorded throws, of which 62 were trained on"),
        ({"trained_on": 0, "throw_count": 1500}, "1,500 recorded throws not trained on"),
        ({"trained_on": None, "throw_count": 1}, "1 recorded throw, perhaps trained on"),
        ({"held_out": True}, "recorded throws not trained on"),  # as earlier releases wrote it
        ({"held_out": False}, "recorded throws, all trained on"),
        ({"throws": "live", "trained_on": None}, "live throws"),
    ],
)
def test_an_evaluation_says_how_many_of_its_throws_were_trained_on(summary, words):
    assert evaluated_throws({"throws": "recorded"} | summary) == words


def test_ablations_are_labelled_by_their_own_change(sweep_of):
    sweep = sweep_of({}, {"steps": 0}, {"agent.hidden": [8, 8]}, {"agent.clip": 9}, {"task.target": None})
    assert labels(sweep) == ["the common settings", "steps=0", "agent.hidden=[8,8]", "agent.clip=9", "task.target=null"]


def test_paths_are_labelled_by_where_they_part(sweep_of):
    sweep = sweep_of(*({"ball_source.path": path} for path in ("/lab/throws/a1", "/lab/throws/a2/b", None)))
    assert labels(sweep) == ["ball_source.path=a1", "ball_source.path=a2/b", "ball_source.path=null"]


def test_a_repeated_seed_counts_once_and_a_missing_result_not_at_all(sweep_of):
    jobs = [{"eval/reward": 1.0}, {"eval/reward": 3.0}, {"seed": 1, "eval/reward": 6.0, "eval/landing_error_m": 0.0}]
    (group,) = sweep_of(*jobs).groups
    assert vars(group.estimate("reward")) == pytest.approx(
        {"count": 2, "mean": 4.0, "low": 4 - 25.4124, "high": 4 + 25.4124}, abs=1e-4
    )
    assert vars(group.estimate("landing_error_m")) == {"count": 1, "mean": 0.0, "low": None, "high": None}
    assert vars(group.estimate("return_rate")) == {"count": 0, "mean": None, "low": None, "high": None}


def test_a_rates_axis_stays_between_0_and_100(sweep_of, tmp_path, monkeypatch):
    limits, picture = {}, comparison.picture

    def noting_limits(axes, *rest):
        limits[axes.get_xlabel()] = axes.get_xlim()
        return picture(axes, *rest)

    monkeypatch.setattr(comparison, "picture", noting_limits)
    write_comparison(tmp_path, sweep_of({"seed": 0, "eval/hit_rate": 0.0}, {"seed": 1, "eval/hit_rate": 0.9}))
    assert limits[HIT_RATE.axis_label] == (0.0, 100.0)


def test_the_table_has_every_group_of_a_large_sweep(sweep_of, tmp_path):
    sweep = sweep_of(*({"agent.initial_log_std": -index / 2, "eval/reward": -index} for index in range(12)))
    page = write_comparison(tmp_path, sweep)
    assert "the 10 settings with the highest reward" in page.read_text()
    assert page.read_text().count('<span class="best">best reward</span>') == 1
    with (tmp_path / "comparison.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    found = [(float(row["agent.initial_log_std"]), float(row["reward_mean"]), row["reward_low"]) for row in rows]
    assert found == [(-index / 2, -index, "") for index in range(12)]
