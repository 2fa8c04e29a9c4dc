"""Runs on robot=pamy2 against a mock arm: every fault ramps down, saves the run and names its cause."""

import gc
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import time
from unittest import mock

import numpy as np
import pytest

import mtt
from mtt_plugins.agents.ppo.agent import Ppo
from mtt_plugins.devices import ball_stream
from mtt_plugins.recordings.arm_log import read_arm_logs
from mtt_plugins.robots.real.arm import RealArm
from mtt_plugins.robots.real.posture import PostureController
from tests.conftest import QUIET
from tests.helpers.mock_lab import FAULTS, START_DEG, MockArm, at_action, inject, ramp_start, tracker_showing

STROKE = 10  # steps
PATIENT = ["robot.safety.silence_s=5", "robot.safety.deadline_s=5", "robot.safety.ramp_s=0.1", "robot.rate_hz=200"]
SHORT = [
    *(f"task.max_steps={STROKE}", f"agent.batch_steps={STROKE}", "agent.minibatches=1", "eval.episodes=1"),
    *("ball_source.launcher.count=5", *QUIET),
]


@pytest.fixture
def arm(tmp_path):
    with MockArm(tmp_path) as arm:
        yield arm


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "run"


def train(arm, folder, *overrides):
    return mtt.run_experiment([*arm.overrides, *PATIENT, *SHORT, f"hydra.run.dir={folder}", *overrides]).summary


def build(arm, *overrides):
    return mtt.Context(mtt.load_config([*arm.overrides, *PATIENT, *overrides])).build("robot")


def assert_safe(arm):
    shares = arm.shares()
    assert shares.min() >= 0.0 and shares.max() <= 1.0  # which NaN fails too
    assert shares[0].max() < 1e-6 and shares[-1].max() < 1e-6
    ramp = shares[ramp_start(shares) :]
    assert (ramp.max(axis=1) > 0.01).sum() >= 3, "the pressures were dropped, not ramped"


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_ramps_down_saves_the_run_and_can_be_resumed(arm, folder, fault):
    with (
        at_action(STROKE + 5, lambda: inject(fault, arm)),
        pytest.raises((mtt.HardwareError, RuntimeError, KeyboardInterrupt), match=FAULTS[fault]) as stop,
    ):
        train(arm, folder, "steps=100000")
    assert "resume=" in stop.value.__notes__[0]
    assert_safe(arm)
    assert gc.isenabled()
    first, second, *_ = read_arm_logs(folder)
    assert (len(first), first.spoiled) == (STROKE + 1, False)
    if fault in ("exception", "ctrl_c", "sigterm"):  # the arm's own faults take a varying number of steps to arrive
        assert (len(second), second.spoiled) == (5, True)
    saved = mtt.load_checkpoint(folder, mtt.Context(mtt.read_config(folder)))["steps"]
    assert saved >= STROKE and saved % STROKE == 0  # the stroke that was cut short does not count

    arm.fault, logged = None, len(read_arm_logs(folder))
    summary = mtt.run_experiment([f"resume={folder}", f"steps={saved + STROKE}", *PATIENT]).summary
    assert summary["steps"] == saved + STROKE
    assert len(read_arm_logs(folder)) == logged + 2  # one stroke of training and one of evaluation
    assert_safe(arm)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_to_the_whole_process_group_cannot_cut_the_ramp_short(arm, folder, number):
    command = [sys.executable, "-m", "mtt", *arm.overrides, *PATIENT, *SHORT, f"hydra.run.dir={folder}"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, process_group=0) as run:
        try:
            while not (folder / "checkpoint.pt").exists():
                assert run.poll() is None, run.stderr.read()
                time.sleep(0.05)
            os.killpg(run.pid, number)
            message = run.communicate(timeout=120)[1].decode()  # the driver holds the pipe until its ramp ends
        finally:
            run.kill()
    assert_safe(arm)
    assert "Traceback" not in message
    assert len(read_arm_logs(folder)[0]) == STROKE + 1
    if number == signal.SIGINT:
        assert run.returncode == 130 and "Stopped by Ctrl-C" in message
    else:
        assert mtt.run_experiment([f"resume={folder}", f"steps={STROKE}"]).summary["steps"] >= STROKE


def test_a_run_goes_through_five_percent_loss_and_reports_its_timing(arm, folder):
    arm.loss = 0.05
    summary = train(arm, folder, f"steps={3 * STROKE}", "agent.initial_log_std=3")
    assert (summary["steps"], summary["simulated"]) == (3 * STROKE, False)
    assert summary["timing"]["steps"] == 4 * STROKE
    assert summary["timing"]["latency_p99_ms"] > 0 and 0 <= summary["timing"]["missed_deadline_share"] <= 1
    assert_safe(arm)
    assert arm.shares().max() > 0.9999  # so the limits were put to the test


def test_a_stroke_with_a_missed_deadline_is_counted_and_not_learned_from(arm, folder):
    with (
        at_action(5, lambda: time.sleep(2.1)),
        mock.patch.object(Ppo, "record", autospec=True, side_effect=Ppo.record) as record,
    ):
        summary = train(arm, folder, f"steps={2 * STROKE}", "robot.safety.deadline_s=2")
    assert (summary["episodes"], summary["spoiled_strokes"], record.call_count) == (2, 1, STROKE)
    assert summary["timing"]["missed_deadline_share"] >= 1 / (3 * STROKE)
    assert [log.spoiled for log in read_arm_logs(folder)] == [True, False, False]


def test_the_exchange_goes_on_without_the_learner_and_eases_off_in_mid_stroke(arm):
    with build(arm) as robot:
        robot.step(np.ones((1, 8)))
        sent = len(arm.commands)
        while len(arm.commands) < sent + 100:
            time.sleep(0.05)
    shares = arm.shares()
    np.testing.assert_allclose(shares[ramp_start(shares) - 1], 0.5, atol=1e-5)


def test_pressures_that_are_not_finite_are_never_sent_and_others_are_clipped(arm):
    with build(arm) as robot:
        assert robot.step(np.array([[7.0, -7.0] * 4])).desired.tolist() == [[1.0, 0.0] * 4]
        with pytest.raises(mtt.HardwareError, match="not 8 finite numbers"):
            robot.step(np.full((1, 8), np.nan))
    assert_safe(arm)


def test_the_learner_ramps_down_if_its_driver_is_killed(arm):
    with build(arm) as robot:
        robot.step(np.full((1, 8), 0.5))
        robot._driver._process.kill()
        robot._driver._process.wait()
        with pytest.raises(mtt.HardwareError, match="driver has died"):
            robot.step(np.full((1, 8), 0.5))
    assert_safe(arm)


def test_a_fault_of_the_arm_ends_the_wait_for_a_ball(arm, monkeypatch):
    monkeypatch.setattr(ball_stream, "SILENCE_S", 60.0)
    with tracker_showing(None) as port:
        balls = ["ball_source=real", f"ball_source.tracker.port={port}", "ball_source.thrower=hand"]
        with mtt.StrokeLoop(mtt.Context(mtt.load_config([*arm.overrides, *PATIENT, *balls]))) as loop:
            arm.fault = "stop_button"
            with pytest.raises(mtt.HardwareError, match="stop button"):
                loop.balls.reset(np.arange(1))


def test_drift_is_a_fault(arm):
    with build(arm, "robot.start.timeout_s=0.3") as robot:
        robot.rest()
        arm.angles = np.add(START_DEG, (0, 0, 0, 20))
        with pytest.raises(mtt.HardwareError, match=r"Joint 4 (has drifted.*\+20.0°|runs away)"):
            for _ in range(20):
                robot.rest()


def test_no_stroke_begins_far_from_the_start_posture(arm, folder):
    arm.angles = (0.0, -45.0, -85.0, 0.0)
    with pytest.raises(mtt.HardwareError, match=r"Joint 3 rests at -85.0°, not at the -1.6° of robot.start_deg"):
        train(arm, folder, "robot.start.timeout_s=0.2", "steps=1")
    assert not (folder / "arm_log.h5").exists()
    assert_safe(arm)


def test_a_joint_that_arrives_late_gets_a_second_try(arm):
    arm.angles, returns = np.add(START_DEG, (0, 0, 0, -18)), PostureController.return_to_start

    def slipping_home_afterwards(controller):
        state, arm.angles = returns(controller), START_DEG
        return state

    with (
        mock.patch.object(PostureController, "return_to_start", slipping_home_afterwards),
        build(arm, "robot.start.timeout_s=0.5") as robot,
    ):
        np.testing.assert_allclose(np.degrees(robot.reset(np.arange(1)).angles[0]), START_DEG, atol=1e-3)


def test_the_default_limits_and_posture_are_those_of_the_real_strokes(lab_data):
    packed, robot = np.load(lab_data / "arm_strokes" / "all.npz"), mtt.load_config(["robot=o80"])["robot"]
    strokes = np.split(np.degrees(packed["ob"][:, :4]), np.cumsum(packed["ob_rows"])[:-1])
    angles = np.concatenate(strokes)
    assert (angles.min(axis=0) - robot["safety"]["min_angles_deg"]).min() > 8.0
    assert (robot["safety"]["max_angles_deg"] - angles.max(axis=0)).min() > 8.0
    np.testing.assert_allclose(np.mean([stroke[1] for stroke in strokes[600:]], axis=0), robot["start_deg"], atol=1.0)


@pytest.mark.parametrize("choice", ["robot=o80", "task=smash", "task=place", "agent=sac"])
def test_the_default_budget_suits_an_arm(choice):
    assert mtt.load_config(["robot=pamy2", choice])["steps"] <= 100_000
    assert mtt.load_config(["robot=pamy2", choice, "steps=5000000"])["steps"] == 5_000_000


def test_a_run_states_its_length_before_the_arm_moves(arm, folder, capsys):
    with mock.patch.object(RealArm, "reset", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
        train(arm, folder, "steps=4500000", "task.max_steps=400", "eval.episodes=100")
    assert "about 52.1 hours on the arm: 4,500,000 steps" in capsys.readouterr().out  # 47,469 strokes of 3.95 s
    assert arm.shares().max() < 1e-6


def test_a_finished_stroke_is_in_the_checkpoint_before_the_arm_returns(arm, folder):
    rest, rests, saved = RealArm.rest, itertools.count(), []

    def stopped_after_the_second_stroke(robot):
        if robot._rows and next(rests) == 1:
            saved.append(mtt.load_checkpoint(folder, mtt.Context(mtt.read_config(folder)))["steps"])
            assert len(read_arm_logs(folder)) == 2
            raise KeyboardInterrupt
        rest(robot)

    with mock.patch.object(RealArm, "rest", stopped_after_the_second_stroke), pytest.raises(KeyboardInterrupt):
        train(arm, folder, f"steps={2 * STROKE}")
    assert saved == [2 * STROKE]
    assert mtt.run_experiment([f"resume={folder}"]).summary["episodes"] == 2
    updates = [json.loads(line)["steps"] for line in (folder / "metrics.jsonl").read_text().splitlines()]
    assert updates == [STROKE, 2 * STROKE]  # the stop had cut the second off


def test_two_jobs_never_share_an_arm(arm, tmp_path):
    with build(arm) as first:
        with pytest.raises(mtt.HardwareError, match="driven by another job"):
            build(arm, "robot.host=localhost").connect()
        with MockArm(tmp_path) as other, build(other):
            first.step(np.full((1, 8), 0.5))
    counters = [int.from_bytes(command[:2], "little") for command in arm.commands]
    assert counters.count(1) == 1  # the refused job sent nothing
    with build(arm):
        pass


def test_with_nothing_listening_the_address_is_named(arm, folder):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as deaf:
        deaf.bind(("127.0.0.1", 0))
        port = deaf.getsockname()[1]
        with pytest.raises(mtt.HardwareError, match=f"127.0.0.1:{port} does not answer"):
            train(arm, folder, f"robot.port={port}", "robot.safety.silence_s=0.06")
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("robot.limits=null", "does not start without its own pressure limits"),
        ("robot.signs=[1,1,0,1]", "robot.signs"),
        ("robot.start.angles_deg=[0,-110,0,0]", "joint 2 at -110.0°, outside its limits"),
        ("robot.start_deg=[0,0,0,140]", "robot.start_deg puts joint 4"),
        ("eval.every=10", "eval.every"),
    ],
)
def test_a_mistake_is_refused_before_the_arm_hears_anything(arm, folder, override, message):
    with pytest.raises(mtt.ConfigError, match=message):
        train(arm, folder, override)
    assert arm.commands == []


def test_an_arm_log_is_recorded(arm, folder):
    overrides = ["mode=record", "mode.what=arm", "mode.count=1", *arm.overrides, *PATIENT, *QUIET]
    assert mtt.run_experiment([*overrides, f"hydra.run.dir={folder}"]).summary["recorded_strokes"] == 1
    (log,) = read_arm_logs(folder)
    np.testing.assert_allclose(np.degrees(log.angles), np.tile(arm.angles, (201, 1)), atol=1e-4)
    sent = arm.shares()
    assert np.ptp(log.desired) > 0.05
    assert max(np.abs(sent - row).max(axis=1).min() for row in log.desired) < 1e-5
    assert json.loads((folder / "summary.json").read_text())["simulated"] is False
