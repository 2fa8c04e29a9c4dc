"""The whole lab over sockets: arm, tracker and launcher, in a process of their own and in real time."""

import csv
import json
import re
import shlex
import signal
import subprocess
import sys

import numpy as np
import pytest

import mtt
from mtt_plugins.ball_sources.real import source as real
from mtt_plugins.devices import aimy, ball_stream
from mtt_plugins.devices.lab_settings import lab_settings
from mtt_plugins.recordings.arm_log import read_arm_logs
from mtt_plugins.tools.virtual_lab.world import World
from tests.conftest import QUIET
from tests.helpers.lab_truth import compare, read_truth

PATIENT = [
    *("robot.safety.silence_s=5", "robot.safety.deadline_s=5", "robot.safety.ramp_s=0.2"),
    *("robot.start.max_drift_deg=180", "robot.start.check_directions=false", *QUIET),
]
LOWEST_BAR = [1.2112] * 4 + [0.8112] * 4


@pytest.fixture(autouse=True)
def patient_clients(monkeypatch):
    monkeypatch.setattr(ball_stream, "SILENCE_S", 60.0)
    monkeypatch.setattr(aimy, "ANSWER_S", 60.0)
    monkeypatch.setattr(real, "LAUNCH_WAIT_S", 10.0)


def assert_safe(folder):
    for arm in read_truth(folder, "arm"):
        assert arm["outside_limits"] == 0
    assert arm["last"] == pytest.approx(LOWEST_BAR, abs=1e-6)


@pytest.mark.long
def test_record_and_train_against_a_mujoco_lab_on_a_bad_network(tmp_path):
    network = "virtual_lab.network={loss:0.05,reorder:0.05,delay_s:0.001,clock_wraps_in_s:1,streams:false}"
    settings = ["robot@virtual_lab.arm=mujoco", "virtual_lab.launcher.time_scale=0.1", network]
    settings += ["mode.ports={arm:0,tracker:0,launcher:0}", "virtual_lab.throws.launcher.count=5", *QUIET]
    command = [sys.executable, "-m", "mtt", "mode=lab", *settings, f"hydra.run.dir={tmp_path}/lab"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as lab:
        try:
            hints = (shlex.split(line) for line in lab.stdout if re.match(r"  (robot|ball_source)=", line))
            arm, balls = next(hints), next(hints)
            record = ["mode=record", *balls, "ball_source.aimy={spin_up_s:0,cycle_s:0.3}", *QUIET]
            mtt.run_experiment([*record, "mode.count=1", f"hydra.run.dir={tmp_path}/throws"])
            recorded = mtt.run_experiment([f"resume={tmp_path}/throws", "mode.count=2"]).summary
            train = [*arm, f"ball_source.path={tmp_path}/throws/throws.h5", "robot.start.timeout_s=0.5", *PATIENT]
            trained = mtt.run_experiment([*train, "steps=1", "eval.episodes=1", f"hydra.run.dir={tmp_path}/arm"])
            lab.send_signal(signal.SIGINT)
            lab.communicate(timeout=120)
        finally:
            lab.kill()
    assert lab.returncode == 0
    assert (recorded["recorded_throws"], recorded["unusable_throws"]) == (2, 0)
    assert [trained.summary[key] for key in ("robot", "simulated", "throws")] == ["pamy2", True, "recorded"]
    stroke = read_arm_logs(trained.folder)[0]
    assert len(stroke) == trained.summary["steps"] + 1
    assert np.ptp(stroke.angles, axis=0).max() > 0.1
    assert np.corrcoef(stroke.desired[:-4].ravel(), stroke.pressures[4:].ravel())[0, 1] > 0.3
    assert_safe(tmp_path / "lab")


def test_a_fault_of_the_lab_is_resumed_and_live_balls_are_judged_as_the_truth_has_them(tmp_path):
    # An untrained policy keeps still, so the racket waits where the launcher aims.
    blocking = ["robot.start.angles_deg=[-2,-62,-47,-1]", "virtual_lab.throws.launcher={spread:0.1,count:5}"]
    fault = "virtual_lab.fault={kind:stop_button,after_s:1}"
    run = ["experiment=virtual_lab", "ball_source=real", *blocking, *PATIENT, "agent.initial_log_std=-9", fault]
    with pytest.raises(mtt.HardwareError, match="stop button"):
        mtt.run_experiment([*run, "steps=1", "eval.episodes=2", f"hydra.run.dir={tmp_path}"])
    assert_safe(tmp_path)
    assert read_truth(tmp_path, "ball") == []

    mtt.run_experiment([f"resume={tmp_path}", "virtual_lab.fault.kind=null", "steps=0"])
    summary, truth = json.loads((tmp_path / "summary.json").read_text()), compare(tmp_path)
    assert (summary["throws"], summary["eval"]["episodes"]) == ("live", 2)
    assert summary["live_balls"]["thrown"] >= 2  # by the evaluation, which shares training's source
    assert truth.judged_correctly == 2 and truth.hits >= 1
    assert min(truth.landing_errors) < 0.03
    assert_safe(tmp_path)
    with (tmp_path / "impacts.csv").open() as file:
        rows = list(csv.DictReader(file))
    hits = [ball for ball in read_truth(tmp_path, "ball") if ball["hit"]]
    assert [(row["format"], row["simulated"]) for row in rows] == [("1", "1")] * len(hits)
    for row, ball in zip(rows, hits, strict=True):
        for name in ("in", "out", "racket"):
            recorded = [float(row[f"{name}_v{axis}_mps"]) for axis in "xyz"]
            np.testing.assert_allclose(recorded, ball[f"{name}_velocity"], atol=0.4)


def test_exchanged_hoses_are_named_before_the_joint_has_moved_15_degrees(tmp_path):
    run = ["experiment=virtual_lab", "virtual_lab.reversed_joints=[3]", "virtual_lab.throws.launcher.count=5"]
    with pytest.raises(mtt.HardwareError, match="Wrong direction at joint 3:") as stop:
        mtt.run_experiment([*run, *PATIENT, "robot.start.check_directions=true", f"hydra.run.dir={tmp_path}"])
    swaps = "'robot.swap_commands=[false,false,true,false]' 'robot.swap_measured=[false,false,true,false]'"
    assert f"{swaps} 'robot.swap_set_points=[false,false,true,true]'" in str(stop.value)
    assert max(read_truth(tmp_path, "arm")[0]["travel_deg"]) < 15.0
    assert_safe(tmp_path)


def test_the_lab_refuses_an_arm_that_is_not_simulated():
    context = mtt.Context(mtt.load_config(["mode=lab", "robot@virtual_lab.arm=o80"]))
    with pytest.raises(mtt.ConfigError, match="o80, a real arm"):
        World(context, lab_settings(context), None, print)


def test_the_virtual_labs_looser_settings_never_reach_another_host(tmp_path):
    with pytest.raises(mtt.ConfigError, match="this run uses the virtual lab"):
        mtt.run_experiment(["experiment=virtual_lab", "robot.host=127.0.0.2", *QUIET, f"hydra.run.dir={tmp_path}"])
