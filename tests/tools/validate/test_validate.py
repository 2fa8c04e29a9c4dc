"""`mode=validate`: a simulated arm against logs."""

import csv
import json

import numpy as np
import pytest

import mtt
from mtt_plugins.recordings.arm_log import ArmLog, ArmLogWriter, read_arm_logs
from mtt_plugins.robots.sim.arm import SimArm
from mtt_plugins.tools.validate.predicting import Predictor
from tests.conftest import QUIET


def validate(folder, *overrides, plugins=()):
    result = mtt.run_experiment(["mode=validate", *overrides, *QUIET, f"hydra.run.dir={folder}"], plugins)
    with (folder / "predictions.csv").open(newline="") as file:
        return result.summary["validation"], list(csv.reader(file))


def record(folder, *overrides, plugins=()):
    overrides = ["mode=record", "mode.what=arm", "mode.count=3", *overrides, *QUIET, f"hydra.run.dir={folder}"]
    return mtt.run_experiment(overrides, plugins).folder


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return record(tmp_path_factory.mktemp("recording"), "robot=sim")


def test_an_arm_against_its_own_logs_is_off_by_just_what_was_added_to_them(recording, tmp_path):
    with ArmLogWriter(tmp_path / "bent.h5") as writer:
        for log in (logs := read_arm_logs(recording)):
            bent = ArmLog.from_rows(log.rows())
            bent.angles[41:, 3] += np.radians(2.0)  # joint 4 turns the racket about its centre
            writer.append(bent)
    figures, (header, *rows) = validate(tmp_path / "out", "robot=sim", f"mode.logs={tmp_path}/bent.h5")
    np.testing.assert_allclose(figures["joints_deg"], [0, 0, 0, np.sqrt(2)], atol=1e-3)
    np.testing.assert_allclose(np.array(figures["over_time"]["joints_deg"])[[39, 40], 3], [0, 2], atol=1e-3)
    assert figures["racket_median_m"] < 1e-5 and (tmp_path / "out" / "validation.png").exists()
    assert header == ["log", "row", "q1_rad", "q2_rad", "q3_rad", "q4_rad"]
    assert [(row[0], int(row[1])) for row in rows] == [("bent.h5", index) for index in range(603)]
    np.testing.assert_allclose(np.array(rows)[:, 2:].astype(float), np.vstack([log.angles for log in logs]), atol=1e-4)


def test_the_twins_guess_has_no_noise_and_uses_only_the_first_row_and_the_commands(lab_data, tmp_path):
    original = lab_data / "arm_strokes" / "originals" / "20190807-121004"
    stroke = json.loads(original.read_text())
    stroke["ob"][2:] = [stroke["ob"][1]] * (len(stroke["ob"]) - 2)
    (tmp_path / original.name).write_text(json.dumps(stroke))
    figures, rows = validate(tmp_path / "a", f"mode.logs={original}")
    _, blind = validate(tmp_path / "b", f"mode.logs={tmp_path / original.name}", "seed=1")
    assert rows == blind[: len(rows)] and rows[1][:2] == [original.name, "1"] and figures["steps"] == 80


class Lagging(mtt.Robot):
    """Three joints that follow their pressures. It has no `place`, but the key start_deg."""

    num_arms, num_joints, num_muscles = 1, 3, 6

    def __init__(self, start_deg, **others):
        self._start = np.radians([start_deg[:3]])

    def reset(self, arms):
        air, path = np.full((1, 6), 0.5), np.ones((1, 2, 3)) / 3**0.5
        self._state = mtt.ArmState(self._start, np.zeros((1, 3)), air, air, path, path)
        return self._state

    def step(self, desired):
        state = self._state
        state.angles = state.angles + 0.1 * (desired[:, ::2] - desired[:, 1::2] - state.angles)
        state.pressures = state.desired = desired
        return state

    @staticmethod
    @mtt.hookimpl
    def mtt_robots():
        return {"lagging": Lagging}


def test_a_robot_of_another_shape_is_recorded_and_validated(recording, tmp_path):
    logs = record(tmp_path / "logs", "robot.name=lagging", "robot.start_deg=[20,0,-9]", plugins=[Lagging])
    figures, rows = validate(tmp_path / "out", "robot.name=lagging", f"mode.logs={logs}", plugins=[Lagging])
    assert figures["warnings"] == []
    assert figures["angle_deg"] < 1e-3 and rows[0][2:] == ["q1_rad", "q2_rad", "q3_rad"]
    for overrides in (["mode=validate"], ["mode=identify", "mode.simulator.name=twin"]):
        with pytest.raises(mtt.ConfigError, match="3 joints and 6 muscles"):
            mtt.run_experiment([*overrides, f"mode.logs={logs}", f"hydra.run.dir={tmp_path / 'no'}"])


def test_the_mujoco_arm_can_be_validated(tmp_path):
    pytest.importorskip("mujoco")
    logs = record(tmp_path / "logs", "robot=mujoco", "robot.start_deg=[10,-50,-20,5]")
    assert validate(tmp_path / "out", "robot=mujoco", f"mode.logs={logs}")[0]["angle_deg"] < 0.3


@pytest.mark.parametrize(
    ("override", "message"), [("robot=pamy2", "moves no real one"), ("mode.logs=null", "mode.logs=")]
)
def test_a_mistake_is_named(override, message, recording, tmp_path):
    with pytest.raises(mtt.ConfigError, match=message):
        mtt.run_experiment(["mode=validate", f"mode.logs={recording}", override, f"hydra.run.dir={tmp_path}"])


def test_one_long_log_among_short_ones_costs_steps_in_proportion_to_the_rows(recording, monkeypatch):
    stroke, stepped = read_arm_logs(recording)[0], []
    logs = [stroke.part(0, 10 + index % 7) for index in range(100)] + [ArmLog.from_rows(np.tile(stroke.rows(), (5, 1)))]
    predictor = Predictor(mtt.Context(mtt.load_config(["robot=sim"])))
    (alone,), step = predictor.predict(logs[3:4]), SimArm.step
    monkeypatch.setattr(SimArm, "step", lambda arm, desired: stepped.append(len(desired)) or step(arm, desired))
    predictions = predictor.predict(logs)
    assert sum(stepped) < 2 * sum(map(len, logs))
    np.testing.assert_allclose(predictions[3].angles, alone.angles, atol=1e-9)
