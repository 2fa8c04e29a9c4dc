import csv
from dataclasses import fields

import numpy as np
import pytest

import mtt
from mtt_plugins.tools.robustness.changes import Change, ChangedBalls, ChangedRobot
from mtt_plugins.tools.robustness.verdict import Row, sentence
from tests.conftest import QUIET


class Echo(mtt.Robot):
    """Its pressures are its commands."""

    num_arms, num_joints, num_muscles = 2, 1, 2

    def __init__(self):
        self.sent = np.full((2, 2), 0.5)

    def reset(self, arms):
        self.sent[arms] = 0.5
        return self.step(self.sent)

    def step(self, desired):
        self.sent, poses = desired.copy(), np.tile([1.0, 0.0, 0.0], (2, 2, 2, 1))
        return mtt.ArmState(*np.zeros((2, 2, 1)), self.sent, self.sent, *poses)


def test_a_delay_holds_commands_back_and_a_reset_forgets_them():
    robot = ChangedRobot(echo := Echo(), Change(delay_s=0.025))
    robot.reset(np.arange(2))
    received = []
    for _ in range(4):
        assert (robot.step(np.ones((2, 2))).desired == 1.0).all()  # the next action builds on what was commanded
        received.append(echo.sent[0, 0])
    assert received == pytest.approx([0.5, 0.5, 0.75, 1.0])
    robot.reset(np.array([1]))
    robot.step(np.ones((2, 2)))
    assert echo.sent[:, 0].tolist() == [1.0, 0.5]


def test_weak_and_unbalanced_muscles_do_not_show_in_the_sensors():
    robot = ChangedRobot(echo := Echo(), Change(strength=0.5, imbalance=0.1))
    robot.reset(np.arange(2))
    state = robot.step(np.full((2, 2), 0.9))
    assert echo.sent[0] == pytest.approx([0.8, 0.6]) and state.pressures[0] == pytest.approx([0.9, 0.9])


class Rising(mtt.BallSource):
    origin, height = "synthetic", 0.0

    def reset(self, arms):
        return np.zeros((2, 6))

    def step(self, arm, expired):
        self.arm, self.height = arm, self.height + 1.0
        return np.full((2, 6), self.height), None


def test_balls_are_seen_late_and_meet_the_racket_of_the_misplaced_arm():
    context = mtt.Context(mtt.load_config(["scene.shoulder=[0,0,0.5]"]))
    balls = ChangedBalls(inner := Rising(), Change(ball_delay_s=0.02, mount_turn_deg=90, mount_z_m=0.1), context)
    balls.reset(np.arange(2))
    assert [balls.step(Echo().reset([0]), None)[0][0, 2] for _ in range(4)] == [0, 0, 1, 2]
    assert inner.arm.racket_path[0, 0] == pytest.approx([0, 1, 0.1])
    assert inner.arm.racket_normals[0, 0] == pytest.approx([0, 1, 0])


def test_the_sentence_names_the_limits_and_the_mildest_change_that_breaks():
    rates = {("delay_s", 0.02): 0.9, ("delay_s", 0.04): 0.2, ("imbalance", -0.04): 0.7, ("imbalance", 0.04): 0.95}
    rates |= {("imbalance", 0.08): 0.95, ("strength", 0.9): 0.9, ("strength", 0.8): 0.88}
    rows = [Row(*key, 100, 1.0, rate, 0.2) for key, rate in rates.items()]
    assert sentence(Row("none", 0.0, 100, 1.0, 0.96, 0.2), rows, 0.1) == (
        "The policy returns 96% (simulated), and stays within 10 points of that with commands 20 ms late, muscles at "
        "80% strength. What breaks it first is an imbalance of -4% of the range: it then returns 70%."
    )


def test_the_unchanged_row_is_the_runs_evaluation_and_every_change_acts(tmp_path):
    small = ["steps=4096", "agent.batch_steps=2048", "ball_source.launcher.count=20", "scene.racket_radius=0.7"]
    small.append("scene.table_faults=false")  # an untrained policy then hits
    small.append("robot.num_arms=256")  # as many as the mode plays, so that both draw the same noise
    trained = mtt.run_experiment([*small, "eval.episodes=128", *QUIET, f"hydra.run.dir={tmp_path}/run"])
    amounts = {each.name: [0.9 if each.name == "strength" else 0.03] for each in fields(Change)}
    typed = {"mode": "robustness", "run": trained, "mode.episodes": 128, "mode.changes": amounts}
    result = mtt.run_experiment(typed | {"hydra.run.dir": tmp_path / "out"})
    with (result.folder / "robustness.csv").open() as file:
        header, usual, *rows = csv.reader(file)
    assert ",".join(header) == "change,amount,episodes,hit_rate,return_rate,landing_error_m"
    figures = [trained.summary["eval"][column] for column in header[2:]]
    assert usual[0] == "none" and [float(cell) for cell in usual[2:]] == pytest.approx(figures)
    assert [row[0] for row in rows if row[5] != usual[5]] == list(amounts)
    assert result.summary["held_out"] and (result.folder / "robustness.png").stat().st_size > 10_000
    with pytest.raises(mtt.ConfigError, match="runs in real time"):
        mtt.run_experiment(typed | {"experiment": "virtual_lab", "hydra.run.dir": tmp_path / "lab"})
