"""Files that the first release, da284a8, wrote still open, and its programs still work. See make_first_archive.py."""

import csv
import importlib
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import mtt
from mtt_plugins.tools.track.calibration_file import read_marks
from tests.compatibility import archives
from tests.compatibility.archives import episodes, run
from tests.compatibility.make_first_archive import PPO, QUIET, keys
from tests.helpers.sweeping import command


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return archives.unpacked("first_release", tmp_path_factory.mktemp("first_release"))


def test_every_public_name_and_parameter_stands(old):
    archives.assert_names_stand(old)


def test_every_config_key_is_among_those_of_the_second_release(old, tmp_path):
    """test_second_release.py holds mtt to those."""
    later = archives.keys_by_choice(archives.unpacked("second_release", tmp_path))
    for choice, before in archives.keys_by_choice(old).items():
        if lacking := set(before) - set(later[choice]):
            assert lacking <= set(keys(mtt.load_config([choice]))), choice


def test_a_run_evaluates_on_saved_throws_as_it_did(old, tmp_path):
    run(tmp_path, "mode=eval", f"run={old}/ppo", f"ball_source.path={old}/throws/throws.h5", "eval.episodes=20")
    (names, now), (names_before, before) = episodes(tmp_path), episodes(old / "evaluated")
    assert names == names_before and before[:, 0].sum() >= 5  # hits, so that rebound and flight are compared
    np.testing.assert_allclose(now, before, atol=0.02)


@pytest.mark.parametrize("name", ["ppo", "place", "sac", "on_throws", "on_fit"])
def test_a_run_resumes_and_keeps_its_settings(name, old, tmp_path):
    folder = shutil.copytree(old / name, tmp_path / name)
    archives.assert_resumes_with_its_settings(folder)
    assert mtt.read_config(folder)["action"]["gain"] == 1.0


def test_a_run_gets_its_report_and_exports_the_same_policy(old, tmp_path):
    import onnxruntime

    assert (run(tmp_path, "mode=report", f"run={old}/ppo").folder / "report.html").exists()
    policy, session = mtt.load_policy(old / "ppo"), onnxruntime.InferenceSession(old / "exported/policy.onnx")
    inputs = {given.name: np.full((1, given.shape[1]), 0.4, dtype=np.float32) for given in session.get_inputs()}
    np.testing.assert_allclose(policy(inputs["observation"]), session.run(["action"], inputs)[0], atol=1e-4)


def test_a_sweep_resumes_its_unfinished_job(old):
    record = json.loads((old / "sweep/.jobs/1.json").read_text())
    (old / "sweep/.jobs/1.json").write_text(json.dumps(record | {"state": "stopped", "summary": None, "process": None}))
    summary = old / "sweep" / record["folder"] / "summary.json"
    summary.unlink()
    before = mtt.load_config({"resume": summary.parent})
    shutil.rmtree(old / "sweep/0")  # and the other job had not begun
    (old / "sweep/.jobs/0.json").unlink()
    assert command(f"resume={old}/sweep") == 0
    assert json.loads(summary.read_text())["steps"] == 2048
    for key in ("robot", "agent", "action"):
        assert mtt.read_config(summary.parent)[key] == before[key]
    late = mtt.read_config(old / "sweep/0")
    assert (late["robot"]["name"], late["action"]["gain"], late["seed"]) == ("sim", 1.0, 0)


def test_fitted_configs_train_as_they_did(old, tmp_path):
    fitted = ["--config-dir", old / "fit/conf", "robot=fitted", "ball=fitted"]
    assert command(*fitted, *PPO, *QUIET, f"hydra.run.dir={tmp_path}") == 0
    before, now = mtt.read_config(old / "on_fit"), mtt.load_config([f"run={tmp_path}"])
    assert now["robot"]["joints"] == before["robot"]["joints"]
    assert now["ball"] == mtt.load_config([f"run={old}/on_fit"])["ball"]


def test_an_arm_log_and_a_calibration_open(old, tmp_path):
    summary = run(tmp_path, "mode=validate", "robot=mujoco", f"mode.logs={old}/log").summary
    with (tmp_path / "predictions.csv").open() as file:
        assert summary and len({row["log"] for row in csv.DictReader(file)}) >= 1
    assert len(read_marks(old / "cameras/calibration.yaml")) == 3


def test_its_example_plugins_train_unchanged(old, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(old / "example")
    monkeypatch.delitem(sys.modules, "mtt_example", raising=False)
    example = importlib.import_module("mtt_example")
    try:
        assert Path(example.__file__).is_relative_to(old)
        overrides = ["experiment=example", *QUIET, "eval.episodes=128"]
        untrained, trained = (
            mtt.run_experiment([*overrides, f"steps={steps}", f"hydra.run.dir={tmp_path}/{steps}"], plugins=[example])
            for steps in (0, 500_000)
        )
    finally:
        for name in [name for name in sys.modules if name.startswith("mtt_example")]:
            del sys.modules[name]
    assert trained.summary["eval"]["reward"] > untrained.summary["eval"]["reward"] + 0.2
