"""From `mode=record` through `mode=identify` to a run that uses the fitted arm."""

import subprocess
import sys
from dataclasses import replace

import pytest
import yaml

import mtt
from mtt_plugins.recordings.arm_log import ArmLogWriter, read_arm_logs
from tests.conftest import QUICK, QUIET
from tests.recordings.test_stroke_tables import CLEAN

IDENTIFY = [
    "mode=identify",
    "mode.fit.iterations=2",
    "mode.fit.max_pieces=12",
    "mode.fit.members=2",
    "mode.fit.updates=60",
    *QUIET,
]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    pytest.importorskip("mujoco")
    overrides = ["mode=record", "mode.what=arm", "mode.count=20", "robot=mujoco", *QUIET]
    return mtt.run_experiment([*overrides, f"hydra.run.dir={tmp_path_factory.mktemp('recording')}"]).folder


def test_the_fit_predicts_unseen_motion_of_the_mujoco_arm_and_runs_can_use_it(recording, tmp_path):
    # So few updates do not earn the networks their place, and the run below is to load them.
    overrides = [*IDENTIFY, "mode.fit.residual=true", f"mode.logs={recording}"]
    result = mtt.run_experiment([*overrides, f"hydra.run.dir={tmp_path / 'fit'}"])
    arm = result.summary["arm"]
    assert (arm["fitted_seconds"], arm["held_out_seconds"]) == pytest.approx((16 * 2.01, 4 * 2.01))
    assert arm["open_loop_error"]["angle_deg"] < arm["unfitted_open_loop_error"]["angle_deg"] / 3
    assert arm["residual"] and arm["warnings"] == []
    assert (result.folder / "arm_fit.png").read_bytes().startswith(b"\x89PNG")

    command = [sys.executable, "-m", "mtt", "--config-dir", "fit/conf", "robot=fitted", *QUICK, "hydra.run.dir=train"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    used = yaml.safe_load((tmp_path / "train" / "config.yaml").read_text())["robot"]
    written = yaml.safe_load((result.folder / "conf" / "robot" / "fitted.yaml").read_text())
    assert all(used[key] == written[key] for key in ("name", "joints", "arm", "noise", "start_deg"))
    assert used["corrections"] == str(result.folder / "conf" / "robot" / "fitted.npz")


def test_too_little_data_is_fitted_with_a_warning(recording, tmp_path, capsys):
    with ArmLogWriter(tmp_path / "two.h5") as writer:
        for log in read_arm_logs(recording)[-2:]:
            writer.append(log)
    result = mtt.run_experiment([*IDENTIFY, f"mode.logs={tmp_path / 'two.h5'}", f"hydra.run.dir={tmp_path / 'fit'}"])
    assert "Warning: 2.0 s of motion is too little data" in capsys.readouterr().out
    assert "too little data" in result.summary["arm"]["warnings"][0] and not result.summary["arm"]["residual"]


def test_an_arm_with_swapped_muscles_is_pointed_out(recording, tmp_path):
    with ArmLogWriter(tmp_path / "swapped.h5") as writer:
        for log in read_arm_logs(recording)[-5:]:
            writer.append(replace(log, angles=log.angles * [-1, 1, 1, 1], speeds=log.speeds * [-1, 1, 1, 1]))
    result = mtt.run_experiment([*IDENTIFY, f"mode.logs={tmp_path}", f"hydra.run.dir={tmp_path / 'fit'}"])
    assert any("Joint 1 turns against its muscles" in warning for warning in result.summary["arm"]["warnings"])


def test_the_older_kind_of_simulator_can_still_be_fitted(recording, tmp_path):
    older = ["mode.simulator.residual.arm.speed_lag=0.5", "mode.fit.iterations=1", "mode.fit.max_pieces=4"]
    mtt.run_experiment([*IDENTIFY, *older, f"mode.logs={recording}", f"hydra.run.dir={tmp_path}"])
    assert yaml.safe_load((tmp_path / "conf" / "robot" / "fitted.yaml").read_text())["name"] == "sim_residual"


def test_one_command_goes_from_logs_to_a_policy_that_resumes_like_any_other(recording, tmp_path):
    overrides = ["experiment=from_logs", *IDENTIFY[1:], "mode.fit.residual=true", f"mode.logs={recording}", *QUICK]
    result = mtt.run_experiment([*overrides, "mode.fit.updates=10", f"hydra.run.dir={tmp_path}"])
    assert result.summary["steps"] == 4096 and result.summary["arm"]["held_out_seconds"] > 0
    robot = mtt.read_config(tmp_path)["robot"]
    assert robot["corrections"] == str(tmp_path / "conf" / "robot" / "fitted.npz") and robot["num_arms"] == 16
    assert mtt.run_experiment([f"resume={tmp_path}", "steps=6144"]).summary["steps"] == 6144


def test_the_end_of_a_single_csv_stroke_is_set_aside(tmp_path):
    (tmp_path / "stroke.csv").write_text(CLEAN)
    result = mtt.run_experiment([*IDENTIFY, f"mode.logs={tmp_path}/stroke.csv", f"hydra.run.dir={tmp_path / 'fit'}"])
    assert (result.summary["arm"]["fitted_seconds"], result.summary["arm"]["held_out_seconds"]) == (0.19, 0.1)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("missing.csv", None, "does not exist"),
        ("", None, "holds no arm log, no CSV file"),
        ("log.h5", "text", "cannot be read as an arm log"),
        ("short.csv", "\n".join(CLEAN.splitlines()[:12]), "at least 20 rows long"),
    ],
    ids=["missing", "empty folder", "no HDF5", "short"],
)
def test_unusable_logs_are_named_and_leave_the_folder_free(name, content, message, tmp_path):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(mtt.DataError, match=message):
        mtt.run_experiment([*IDENTIFY, f"mode.logs={tmp_path / name}", f"hydra.run.dir={tmp_path / 'fit'}"])
    assert not (tmp_path / "fit" / "config.yaml").exists()
