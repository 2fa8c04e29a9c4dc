"""Training, evaluating and resuming, as the contract describes them."""

import csv
import json
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import torch
import yaml

import mtt
from tests.conftest import QUICK, QUIET

LONGER = [*QUICK, "steps=204800", "ball_source.curriculum=2", "robot.randomise.spread=0.05", "task=place"]


def weights(folder):
    agent = torch.load(folder / "checkpoint.pt", weights_only=True)["agent"]
    values = [value for part in ("policy", "critic") for value in agent[part].values()]
    return torch.cat([value.ravel() for value in values if torch.is_tensor(value)])


def metrics(folder):
    lines = [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]
    return [{key: value for key, value in line.items() if key != "wall_seconds"} for line in lines]


def episodes(folder):
    with (folder / "episodes.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def left_alone(tmp_path_factory):
    return mtt.run_experiment([*LONGER, f"hydra.run.dir={tmp_path_factory.mktemp('alone')}"])


def test_the_run_folder_keeps_the_contract(quick_run):
    folder, summary = quick_run.folder, quick_run.summary
    assert json.loads((folder / "summary.json").read_text()) == summary
    assert [summary[key] for key in ("format", "steps", "robot", "throws")] == [1, 4096, "twin", "synthetic"]
    assert summary["simulated"] and summary["held_out"] and summary["wall_seconds"] > 0
    assert summary["robot_minutes"] == pytest.approx((40.96 + 3 * summary["episodes"]) / 60)
    assert [line["steps"] for line in metrics(folder)] == [2048, 4096]
    assert "${" not in (folder / "config.yaml").read_text()
    assert ",".join(episodes(folder)[0]) == "throw,hit,returned,land_x_m,land_y_m,ball_speed_mps,reward"
    assert (folder / "report.html").exists()


def test_ppo_learns_on_sim_and_the_summary_follows_from_the_episodes(tmp_path):
    result = mtt.run_experiment(["robot=sim", "steps=3000000", *QUIET, f"hydra.run.dir={tmp_path}"])
    rows, figures = episodes(tmp_path), result.summary["eval"]
    hits = [row for row in rows if row["hit"] == "1"]
    assert figures["hit_rate"] == len(hits) / len(rows) > 0.9
    assert figures["return_rate"] == np.mean([int(row["returned"]) for row in rows]) > 0.7
    errors = [np.hypot(float(row["land_x_m"]), float(row["land_y_m"]) - 0.959) for row in hits]
    assert figures["landing_error_m"] == pytest.approx(np.mean(errors), abs=1e-4)
    assert figures["ball_speed_mps"] == pytest.approx(np.mean([float(row["ball_speed_mps"]) for row in hits]), abs=1e-4)
    assert len(set(Counter(row["throw"] for row in rows).values())) == 1


def test_one_seed_gives_one_result_and_another_seed_another(quick_run, tmp_path):
    same, other = (mtt.run_experiment([*QUICK, f"seed={seed}", f"hydra.run.dir={tmp_path}/{seed}"]) for seed in (0, 1))
    assert torch.equal(weights(same.folder), weights(quick_run.folder))
    assert episodes(same.folder) == episodes(quick_run.folder)
    assert not torch.equal(weights(other.folder), weights(quick_run.folder))


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.long)])
def test_a_stopped_run_resumes_to_the_same_weights(stop, left_alone, tmp_path):
    folder = tmp_path / "a run (ü)"
    command = [sys.executable, "-m", "mtt", *LONGER, f"hydra.run.dir={folder}"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    lines = folder / "metrics.jsonl"
    while process.poll() is None and not (lines.exists() and lines.read_text().count("\n") >= 4):
        time.sleep(0.005)
    process.send_signal(stop)
    errors = process.communicate()[1]
    assert not (folder / "summary.json").exists()
    if stop != signal.SIGKILL:
        assert process.returncode == 128 + stop and "Traceback" not in errors
        assert "python -m mtt" in errors and "resume=" in errors and str(folder) in errors
        assert torch.load(folder / "checkpoint.pt", weights_only=True)["steps"] == metrics(folder)[-1]["steps"]

    resumed = mtt.run_experiment([f"resume={folder}"])

    assert resumed.folder == folder
    assert torch.equal(weights(folder), weights(left_alone.folder))
    assert metrics(folder) == metrics(left_alone.folder)
    assert resumed.summary["eval"] == left_alone.summary["eval"]


def test_a_stop_inside_compiled_code_is_still_a_stop(tmp_path):
    def interrupted(run):
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt as stop:
            raise SystemError("returned a result with an exception set") from stop  # as numba's dispatcher does

    plugin = SimpleNamespace(mtt_modes=mtt.hookimpl(lambda: {"interrupted": lambda: interrupted}))
    with pytest.raises(KeyboardInterrupt, match="SIGTERM"):
        mtt.run_experiment(["mode.name=interrupted", f"hydra.run.dir={tmp_path}"], plugins=[plugin])


def test_resume_with_a_larger_budget_goes_on(quick_run, tmp_path):
    folder = shutil.copytree(quick_run.folder, tmp_path / "moved")
    assert mtt.run_experiment([f"resume={folder}", "steps=6144"]).summary["steps"] == 6144
    assert [line["steps"] for line in metrics(folder)] == [2048, 4096, 6144]


def test_eval_starts_from_the_saved_config_with_overrides_on_top(left_alone, tmp_path):
    before = {path: path.read_bytes() for path in left_alone.folder.iterdir() if path.is_file()}
    overrides = ["mode=eval", f"run={left_alone.folder}", "eval.episodes=40", "eval.grid=[2,2]", "task.margin=0.2"]
    result = mtt.run_experiment([*overrides, f"hydra.run.dir={tmp_path}"])
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    assert (config["task"]["name"], config["ball_source"]["curriculum"], config["steps"]) == ("place", 2, 204800)
    assert result.summary["eval"]["episodes"] == 40 and result.summary["steps"] == 204800
    targets = Counter((row["target_x_m"], row["target_y_m"]) for row in episodes(tmp_path))
    assert targets == {(x, y): 10 for x in ("-0.5625", "0.5625") for y in ("0.2", "1.17")}
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize(
    ("overrides", "section", "expected"),
    [
        (["task=smash"], "reward", {"name": "smash"}),
        (["task=smash"], "agent", {"batch_steps": 2048, "reward_scale": 0.3}),
        (["ball_source=replay"], "ball_source", {"name": "replay", "curriculum": 2}),
        (["robot=twin"], "robot", {"num_arms": 512}),  # a typed choice comes whole
        (["robot.num_arms=512"], "robot", {"num_arms": 512}),  # the default, which still overrides the saved 16
        (["agent=random"], "agent", {"name": "random", "std": 1.0}),
    ],
)
def test_overrides_of_a_saved_config(overrides, section, expected, left_alone):
    config = mtt.load_config(["mode=eval", f"run={left_alone.folder}", *overrides])[section]
    assert {key: config[key] for key in expected} == expected


@pytest.mark.parametrize("prefix", ["", "+", "++"])
def test_one_key_of_a_section_that_an_experiment_added_can_be_overridden(prefix, quick_run, tmp_path):
    saved = yaml.safe_load((quick_run.folder / "config.yaml").read_text()) | {"rig": {"lamp": {"a": 1, "b": 2}, "c": 3}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(saved))
    assert mtt.load_config([f"resume={tmp_path}", f"{prefix}rig.lamp.a=5"])["rig"] == {"lamp": {"a": 5, "b": 2}, "c": 3}


def test_init_takes_the_policy_and_load_policy_gives_its_mean_action(quick_run, tmp_path):
    mtt.run_experiment([*QUICK, f"init={quick_run.folder}", "steps=0", "seed=5", f"hydra.run.dir={tmp_path}"])
    first, second = mtt.load_policy(quick_run.folder), mtt.load_policy(tmp_path)
    observation = np.random.default_rng(0).normal(size=(3, first.context.observation_size))
    assert np.array_equal(first(observation), second(observation)) and first(observation).any()
    assert first(observation[0]).shape == (8,)


@pytest.mark.parametrize("source", ["replay", "sim"])
def test_the_other_virtual_ball_sources_with_the_random_agent(source, tmp_path, capsys):
    overrides = ["agent=random", f"ball_source={source}", "steps=1000", "eval.episodes=200", *QUIET]
    figures = mtt.run_experiment([*overrides, f"hydra.run.dir={tmp_path}"]).summary["eval"]
    assert 0 < figures["hit_rate"] < 0.5
    assert (figures["landing_error_m"] is None) == (figures["return_rate"] is None) == (source == "replay")
    assert capsys.readouterr().out.count("only hitting is scored") == (source == "replay")
    assert all(row["land_x_m"] == "" for row in episodes(tmp_path) if row["hit"] == "0" or source == "replay")


@pytest.mark.long
def test_with_hydras_chdir_paths_still_mean_the_launch_directory(quick_run, tmp_path):
    shutil.copytree(quick_run.folder, tmp_path / "trained")
    command = [sys.executable, "-m", "mtt", "mode=eval", "run=trained", "hydra.job.chdir=true", "hydra.run.dir=out"]
    output = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert yaml.safe_load((tmp_path / "out" / "config.yaml").read_text())["run"] == str(tmp_path / "trained")
    assert "simulated arm" in output and "\x1b" not in output
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "trained"]
