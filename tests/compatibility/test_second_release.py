"""Files that the second release, b647981, wrote still open, and its programs still work. See make_second_archive.py."""

import json
import shutil

import numpy as np
import pytest

import mtt
from tests.compatibility import archives
from tests.compatibility.archives import episodes, run
from tests.compatibility.make_first_archive import keys
from tests.compatibility.make_second_archive import PPO, QUIET, TRAINED
from tests.helpers.sweeping import command


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return archives.unpacked("second_release", tmp_path_factory.mktemp("second_release"))


def test_every_public_name_and_parameter_stands(old):
    archives.assert_names_stand(old)


def test_every_config_key_stands(old):
    for choice, before in archives.keys_by_choice(old).items():
        assert set(before) - set(keys(mtt.load_config([choice]))) == set(), choice


@pytest.mark.parametrize("name", TRAINED)
def test_a_run_evaluates_to_its_stored_figures(name, old, tmp_path):
    figures = run(tmp_path, "mode=eval", f"run={old}/{name}").summary["eval"]
    (names, now), (names_before, before) = episodes(tmp_path), episodes(old / f"{name}_evaluated")
    assert names == names_before
    # Another processor rounds otherwise, and a grazing contact magnifies that.
    assert np.isclose(now, before, atol=0.02, equal_nan=True).all(axis=1).mean() > 0.85
    stored = json.loads((old / f"{name}_evaluated/summary.json").read_text())["eval"]
    assert figures["hit_rate"] == pytest.approx(stored["hit_rate"], abs=1 / 16)


@pytest.mark.parametrize("name", [name for name in TRAINED if name != "new_arm"])
def test_a_run_resumes_and_keeps_its_settings(name, old, tmp_path):
    archives.assert_resumes_with_its_settings(shutil.copytree(old / name, tmp_path / name))


def test_a_run_of_new_arm_resumes_for_another_round(old, tmp_path):
    folder = shutil.copytree(old / "new_arm", tmp_path / "run")
    more = ["mode.rounds=2", "mode.robot_minutes=0.7", "steps=16384"]
    assert len(mtt.run_experiment([f"resume={folder}", *more]).summary["rounds"]) == 3


def test_a_run_that_was_stopped_half_way_goes_on_learning(old, tmp_path, caplog):
    folder = shutil.copytree(old / "stopped", tmp_path / "run")
    stopped = mtt.load_run(folder).metrics
    result = mtt.run_experiment([f"resume={folder}"])
    assert result.metrics[: len(stopped)] == stopped and result.summary["steps"] >= 600_000
    assert "new strokes begin" not in caplog.text

    def reward(rows):
        return np.mean([row["train/reward"] for row in rows])

    assert reward(result.metrics[len(stopped) : len(stopped) + 5]) > reward(stopped[-5:]) - 0.1
    assert reward(result.metrics[-5:]) > reward(stopped[-5:])


def test_an_exported_policy_is_the_runs(old):
    import onnxruntime

    policy, session = mtt.load_policy(old / "return"), onnxruntime.InferenceSession(old / "exported/policy.onnx")
    observation = np.full((1, policy.context.observation_size), 0.4, dtype=np.float32)
    np.testing.assert_allclose(policy(observation), session.run(None, {"observation": observation})[0], atol=1e-4)


def test_a_fitted_arm_trains_with_its_networks(old, tmp_path):
    fitted = ["--config-dir", old / "fit/conf", "robot=fitted"]
    assert command(*fitted, *PPO, *QUIET, "steps=4096", f"hydra.run.dir={tmp_path}") == 0
    result = mtt.load_run(tmp_path)
    assert result.config["robot"]["joints"] == mtt.read_config(old / "on_fit")["robot"]["joints"]
    assert "beyond_data" in result.summary  # which only an arm with networks gives


def test_the_throws_of_a_chain_of_runs_stay_trained_on(old, tmp_path):
    """The run "continued" started from "return" with another seed, and so with another split."""
    unseen = set(episodes(old / "return")[0]) & set(episodes(old / "continued")[0])
    result = run(tmp_path / "a", f"init={old}/continued", "seed=2", "steps=0")
    assert result.summary["held_out"] == bool(unseen) and (not unseen or set(episodes(result.folder)[0]) == unseen)
    result = run(tmp_path / "b", f"init={old}/return", "seed=2", "steps=0")
    assert result.summary["held_out"] and set(episodes(result.folder)[0]) == set(episodes(old / "return")[0])


def test_a_moved_run_of_from_logs_finds_its_networks_and_keeps_the_fits_figures(old, tmp_path):
    folder = shutil.copytree(old / "from_logs", tmp_path / "run")
    arm = mtt.load_run(folder).summary["arm"]
    result = mtt.run_experiment([f"resume={folder}", "steps=12288"])
    assert result.summary["arm"] == arm and result.config["robot"]["corrections"].startswith(str(folder))
