"""Run with `pytest`, once mtt and this package are installed."""

import numpy as np
import pytest

import mtt
from mtt import conformance


@pytest.mark.parametrize(("kind", "name"), conformance.offered("mtt-example"))
def test_conformance(kind, name):
    conformance.check(kind, name)


def test_ppo_conforms_with_the_lstm():
    conformance.check("agent", "ppo", ["agent.network=lstm"])


def test_full_grip_leaves_the_ball_rolling():
    context = mtt.Context(mtt.load_config(["rebound=grippy", "rebound.grip=1"]))
    still, up = np.zeros((1, 3)), np.array([[0.0, 0.0, 1.0]])
    velocity, spin = context.build("rebound")(mtt.Impact(np.array([[5.0, 0.0, -10.0]]), still, still, up))
    # A hollow ball that starts to roll keeps 3/5 of its speed.
    np.testing.assert_allclose(velocity, [[3.0, 0.0, 8.0]])
    np.testing.assert_allclose(spin, [[0.0, 3.0 / context.scene.ball_radius, 0.0]])


def test_the_plugins_learn_together(tmp_path):
    def reward_after(steps):
        quiet = ["wandb.mode=disabled", "report.enabled=false"]
        overrides = ["experiment=example", f"steps={steps}", *quiet, f"hydra.run.dir={tmp_path}/{steps}"]
        return mtt.run_experiment(overrides).summary["eval"]["reward"]

    assert reward_after(500_000) > reward_after(0) + 0.2


def test_a_drop_shot_is_short_if_it_lands_near_the_net():
    task = mtt.Context(mtt.load_config(["task=drop_shot", "task.depth_m=0.4"])).build("task")
    hit, landing = np.full(3, True), np.array([[0.0, 0.3], [0.0, 0.5], [0.0, -0.1]])
    outcome = mtt.Outcome(np.arange(3), ["a", "b", "c"], hit, landing[:, 1] > 0, landing, np.ones(3), np.zeros(3))
    figures = task.figures(task.columns(outcome, mtt.Goal(np.zeros((3, 2)), np.zeros((3, 3)))))
    assert figures["short_rate"] == pytest.approx(1 / 3)
