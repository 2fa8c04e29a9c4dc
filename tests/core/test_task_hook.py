"""What a third party's task can do through the hook alone."""

import csv
import json

import numpy as np
import pytest

import mtt
from mtt import conformance
from tests.conftest import QUICK
from tests.helpers.odd_arms import offering

SMALL = [*QUICK, "ball_source.launcher.count=10"]


class Early(mtt.Task):
    """Ends an episode once the ball crosses a line, pays 0.5 a step, and aims at the arm's own half."""

    def __init__(self, context: mtt.Context, line_m: float = 0.0):
        self._line, self._steps = line_m, np.zeros(context.num_arms)

    def begin(self, arms, serials, throw_count):
        self._steps[arms] = 0
        return np.array([0.0, -0.7])

    def stop(self, arm, ball):
        return ball[:, 1] < self._line

    def step_reward(self, arm, ball):
        self._steps += 1
        return np.full(len(ball), 0.5)

    def score(self, outcome, goal):
        return goal.target[:, 1]

    def columns(self, outcome, goal):
        return {"length": self._steps[outcome.arms], "brief": self._steps[outcome.arms] < 1000}

    def state_dict(self):
        return {"steps": self._steps}

    def load_state_dict(self, state):
        self._steps = state["steps"]


EARLY = offering(tasks={"early": Early})


def test_a_tasks_setting_goal_ending_and_figures_reach_every_output(tmp_path, capsys):
    overrides = [*SMALL, "task=early", "task.line_m=0.5", "report.enabled=true", f"hydra.run.dir={tmp_path}"]
    results = mtt.run_experiment(overrides, plugins=[EARLY]).summary["eval"]
    assert 15 < results["length"] < 30  # 0.9 m at about 4 m/s
    assert results["brief_rate"] == 1.0 and results["reward"] == pytest.approx(0.5 * results["length"] - 0.7)
    with (tmp_path / "episodes.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert np.mean([float(row["length"]) for row in rows]) == results["length"] and rows[0]["brief"] == "1"
    assert "train/brief_rate" in json.loads((tmp_path / "metrics.jsonl").read_text().splitlines()[0])
    for shown in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert "brief" in shown.lower()


def test_it_conforms_unless_it_forgets_its_state():
    class Forgetful(Early):
        def step_reward(self, arm, ball):
            return super().step_reward(arm, ball) * self._steps

        def load_state_dict(self, state):
            pass

    conformance.check("task", "early", SMALL, plugins=[EARLY])
    with pytest.raises(mtt.PluginError, match=r"task=early .* after load_state_dict"):
        conformance.check("task", "early", SMALL, plugins=[offering(tasks={"early": Forgetful})])


def test_a_reward_that_needs_spin_is_told_when_the_rebound_gives_none(tmp_path):
    class Topspin:
        needs_spin = True

        def __call__(self, outcome, goal):
            return np.nan_to_num(-outcome.struck_spin[:, 0])

    overrides, plugins = (
        [*SMALL, "reward=topspin", f"hydra.run.dir={tmp_path}"],
        [offering(rewards={"topspin": Topspin})],
    )
    with pytest.raises(mtt.ConfigError, match=r"reward=topspin needs .* rebound=normal gives none. Add rebound=spin"):
        mtt.run_experiment(overrides, plugins=plugins)
    assert mtt.run_experiment([*overrides, "rebound=spin"], plugins=plugins).summary["eval"]["episodes"] == 16


def test_an_outcome_names_the_struck_ball_whichever_way_it_is_given():
    flag, number = np.array([True]), np.ones(1)
    common = (np.arange(1), ["throw"], flag, flag, np.ones((1, 2)), number, number)
    joined = mtt.Outcome(*common, np.arange(9.0)[None])
    assert joined.struck_velocity.tolist() == [[3, 4, 5]] and joined.struck_spin.tolist() == [[6, 7, 8]]
    named = mtt.Outcome(*common, struck_position=joined.struck_position, struck_velocity=joined.struck_velocity)
    np.testing.assert_array_equal(named.struck, [[0, 1, 2, 3, 4, 5, np.nan, np.nan, np.nan]])
    neither = mtt.Outcome(*common)
    assert neither.struck is None and np.isnan([*neither.struck_spin[0], *neither.net_clearance]).all()
