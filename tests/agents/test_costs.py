from types import SimpleNamespace

import numpy as np
import pytest

import mtt
from mtt_plugins.agents.costs import ExcessSpeed, Rim, Saturation, Sideways, SweetSpot
from mtt_plugins.agents.sac.his import Replayer
from mtt_plugins.agents.sac.stroke_collector import StrokeCollector

SMALL = ["robot.num_arms=4", "ball_source.launcher.count=10", "ball_source.augment.amount=0"]
NO_COSTS = ["task.caution=0", "task.fault_cost=0", "costs.action_change=0", "costs.saturation=0"]


def first_step(*overrides, purpose="train", plugins=()):
    with mtt.config.composition.offering(plugins) as registry:
        context = mtt.Context(mtt.load_config([*SMALL, *NO_COSTS, *overrides]), purpose, registry=registry)
        loop = mtt.StrokeLoop(context)
    loop.keep_arm_states = True
    return loop.step(np.full((4, 8), 0.5))[0]


def test_action_change_costs_the_squared_change_of_the_desired_pressures_in_training_only():
    step = first_step("++costs.action_change=0.1")
    change = step.arm_after.desired - step.arm_before.desired
    assert np.abs(change).min() > 0.01
    np.testing.assert_allclose(step.reward, -0.1 * (change**2).sum(axis=1), rtol=1e-5)
    assert not first_step("++costs.action_change=0.1", purpose="holdout").reward.any()


def test_saturation_costs_nothing_in_the_middle_half_of_the_range_and_its_weight_at_either_end():
    arm = SimpleNamespace(desired=np.array([[0.25, 0.5, 0.75], [0.0, 0.5, 1.0], [0.125, 0.5, 0.5]]))
    assert Saturation(2.0)(SimpleNamespace(arm=arm)).tolist() == [0.0, 4.0, 0.5]


def test_a_smash_beyond_the_speed_earns_as_one_at_that_speed_and_only_on_a_fitted_arm():
    hit, speeds = np.array([True, True, True, False]), np.array([10.0, 16.0, 16.0, np.nan])
    outcome = SimpleNamespace(arms=np.arange(1, 5), hit=hit, ball_speed=speeds)
    scores = np.array([0.0, 5.0, 8.0, -0.2, -0.5])
    step = SimpleNamespace(outcome=outcome, scores=scores, uncertainty=np.zeros(5), targets=np.zeros((5, 2)))
    assert (step.scores - ExcessSpeed(12.0)(step)).tolist() == [0.0, 5.0, 6.0, -0.2, -0.5]
    step.uncertainty = None
    assert ExcessSpeed(12.0)(step) is None


def test_sideways_costs_only_a_returns_distance_across_the_table_from_its_own_target():
    landing = np.array([[0.5, 0.2], [-0.1, 1.3], [2.0, 1.0], [np.nan, np.nan]])
    outcome = SimpleNamespace(arms=np.arange(1, 5), returned=np.array([True, True, False, False]), landing=landing)
    targets = np.array([[9.0, 1.0], [0.25, 1.0], [0.4, 1.0], [0.0, 1.0], [0.0, 1.0]])
    step = SimpleNamespace(outcome=outcome, scores=np.zeros(5), uncertainty=np.zeros(5), targets=targets)
    assert Sideways(2.0)(step).tolist() == [0.0, 0.5, 1.0, 0.0, 0.0]


def test_the_rim_costs_from_the_centre_of_the_face_to_a_near_miss():
    outcome = SimpleNamespace(arms=np.arange(1, 5), miss_distance=np.array([0.02, 0.055, 0.085, 0.5]))
    step = SimpleNamespace(outcome=outcome, scores=np.zeros(5), truncated=np.zeros(5, bool))
    cost = Rim(mtt.Context(mtt.load_config()), 10.0)(step)
    np.testing.assert_allclose(cost, [0.0, 0.0, 0.35, 0.65, 0.95], atol=1e-12)


def test_the_sweet_spot_pays_returns_alone_and_in_proportion_to_their_scores():
    distances, returned = np.array([0.02, 0.0675, 0.02, 0.02, 0.5]), np.array([True, True, False, True, False])
    outcome = SimpleNamespace(arms=np.arange(1, 6), miss_distance=distances, returned=returned)
    scores = np.array([0.0, 0.8, 10.0, 0.8, -0.2, -0.5])
    step = SimpleNamespace(outcome=outcome, scores=scores, truncated=np.zeros(6, bool))
    cost = SweetSpot(mtt.Context(mtt.load_config()), 2.0)(step)
    np.testing.assert_allclose(cost, [0.0, -1.6, -10.0, 0.0, 0.0, 0.0], atol=1e-12)


class OwnCosts:
    @mtt.hookimpl
    def mtt_costs(self):
        return {"time": lambda weight: lambda step: np.full(4, weight), "broken": lambda: lambda step: np.zeros(3)}


def test_an_own_cost_is_a_plugin_and_mistakes_are_named():
    assert first_step("+costs.time=0.25", plugins=[OwnCosts()]).reward.tolist() == [-0.25] * 4
    with pytest.raises(mtt.PluginError, match=r"cost=broken.*\(3,\)"):
        first_step("+costs.broken=1", plugins=[OwnCosts()])
    with pytest.raises(mtt.ConfigError, match=r"costs\.action_chnage.*Did you mean action_change"):
        first_step("+costs.action_chnage=1")


def test_virtual_steps_cost_what_the_real_ones_did():
    settings = ["agent=his", *SMALL, "robot.num_arms=32", "++costs.action_change=0.1", "scene.racket_radius=0.5"]
    context = mtt.Context(mtt.load_config(settings))
    loop, collector, rng = mtt.StrokeLoop(context), StrokeCollector(), np.random.default_rng(0)
    loop.keep_arm_states, faults = True, []
    for _ in range(130):
        transition, ended = loop.step(rng.standard_normal((32, 8)))
        collector.add(transition)
        faults += [] if ended is None else list(ended.outcome.hit & ~ended.outcome.returned & (ended.scores > 0))
    strokes = [stroke for stroke, fault in zip(collector.take(), faults, strict=True) if fault]
    stroke = max(strokes, key=lambda stroke: stroke["uncertainty"].max())
    assert stroke["uncertainty"].max() > 0.1
    virtual = Replayer(context, 8 * loop.balls.throw_count, None).replay(stroke)
    same = np.flatnonzero((virtual.observations[0] == stroke["observation"][0]).all(axis=1))[0]
    np.testing.assert_allclose(virtual.rewards[:, same], stroke["reward"], atol=1e-6)
