from dataclasses import replace

import numpy as np
import pytest
import torch

import mtt
from mtt_plugins.agents.sac.his import Replayer
from mtt_plugins.agents.sac.replay_buffer import ReplayBuffer, Samples, Trajectories
from mtt_plugins.agents.sac.stroke_collector import StrokeCollector
from tests.benchmarks.sample_efficiency import first_reaching

FEW_THROWS = "ball_source.launcher.count=50"


def context_of(*overrides):
    return mtt.Context(mtt.load_config(overrides))


def test_sparse_reward_is_0_for_a_miss_1_for_a_hit_and_2_near_the_target():
    landing = np.array([[np.nan, np.nan], [0.0, 1.69], [0.0, 1.68], [-0.4, 0.6]])
    hit, unused = np.array([False, True, True, True]), np.zeros(4)
    outcome = mtt.Outcome(np.arange(4), ["throw"] * 4, hit, hit, landing, unused, unused)
    goal = mtt.Goal(np.tile([0.0, 1.0], (4, 1)), np.zeros((4, 3)))
    assert context_of("reward=sparse").build("reward")(outcome, goal).tolist() == [0, 1, 2, 2]


def test_the_entropy_is_that_of_torchs_squashed_gaussian():
    agent, rng = context_of("agent=sac", "observation=[target]").build("agent"), np.random.default_rng(0)
    agent.policy[-1].weight.data *= 50
    observations, noise = (
        torch.tensor(rng.standard_normal((40, 2), np.float32)),
        rng.standard_normal((40, 8), np.float32),
    )
    means, spreads = agent.policy(observations).double().chunk(2, dim=1)
    normal = torch.distributions.Normal(means, (2 * spreads.tanh() - 1).exp())
    squashed = torch.distributions.TransformedDistribution(normal, torch.distributions.TanhTransform())
    expected = -squashed.log_prob((means + normal.scale * torch.tensor(noise)).tanh()).mean()
    assert agent.policy_loss(observations, noise)[2] == pytest.approx(expected.item(), abs=1e-4)


def test_a_transition_sums_its_rewards_up_to_an_end_and_bootstraps_from_a_cut():
    observations = np.arange(6)[:, None, None] + np.array([0, 10])[:, None]
    rewards = np.array([[0, 0], [0, 4], [0, 0], [8, 0], [99, 0]])  # the 99 follows its ball's end
    stroke = Trajectories(observations, np.zeros((5, 8)), np.array([4, 5]), rewards, np.array([True, False]))
    samples = stroke.samples(np.array([0, 1, 3, 0, 4]), np.array([0, 0, 0, 1, 1]), lookahead=3, discount=0.5)
    assert samples.observations[:, 0].tolist() == [0, 1, 3, 10, 14]
    assert samples.next_observations[:, 0].tolist() == [3, 4, 4, 13, 15]
    assert samples.rewards.tolist() == [0, 2, 8, 2, 0]
    assert samples.discounts.tolist() == [0.125, 0, 0, 0.125, 0.5]


def numbered(first, last):
    numbers = np.arange(first, last, dtype=float)
    return Samples(numbers[:, None], np.tile(numbers[:, None], 8), numbers, numbers, -numbers[:, None])


def held(buffer):
    samples = buffer.draw(500, np.random.default_rng(0))
    assert (samples.next_observations[:, 0] == -samples.rewards).all()
    return sorted(set(samples.rewards.tolist()))


@pytest.mark.parametrize(("capacity", "expected"), [(3, [5, 6, 7]), (5, [3, 4, 5, 6, 7]), (9, [2, 3, 4, 5, 6, 7])])
def test_the_buffer_keeps_the_newest_even_if_resumed_with_another_size(capacity, expected):
    buffer, resumed = ReplayBuffer(5, 1, 8), ReplayBuffer(capacity, 1, 8)
    buffer.add(numbered(0, 3))
    assert held(buffer) == [0, 1, 2]
    buffer.add(numbered(3, 7))
    resumed.load_state_dict(buffer.state_dict())
    resumed.add(numbered(7, 8))
    assert held(resumed) == expected


def step(before, after, ends):
    observation, following = np.array([before, after], dtype=np.float32)[..., None]
    count, ends = len(ends), np.array(ends, dtype=bool)
    return mtt.Transition(observation, np.zeros((count, 8)), 1.0 * ends, following, ends, np.zeros(count, bool))


def test_the_collector_separates_arms_and_drops_an_abandoned_stroke():
    collector = StrokeCollector()
    collector.add(step([0, 10, 20], [1, 11, 21], [0, 1, 0]))
    collector.add(step([1, 30, 40], [2, 31, 41], [0, 0, 0]))  # the third arm starts anew
    collector.add(step([2, 31, 41], [3, 32, 42], [1, 1, 1]))
    assert collector.finished_steps == 8
    assert [stroke["observation"][:, 0].tolist() for stroke in collector.take()] == [
        [10], [0, 1, 2], [30, 31], [40, 41],
    ]  # fmt: skip


def test_replaying_a_stroke_at_its_own_ball_repeats_what_happened():
    context = context_of("agent=his", "robot=sim", "robot.num_arms=64", "ball_source.augment.amount=0", FEW_THROWS)
    loop, collector, rng = mtt.StrokeLoop(context), StrokeCollector(), np.random.default_rng(0)
    loop.keep_arm_states = True
    with loop:
        for _ in range(600):
            collector.add(loop.step(rng.standard_normal((64, 8)))[0])
    strokes = sorted(collector.take(), key=lambda stroke: stroke["reward"][-1])
    assert strokes[0]["reward"][-1] < -0.2 < strokes[-1]["reward"][-1] > 0  # a miss and a hit
    replayer = Replayer(context, 8 * loop.balls.throw_count, None)
    for stroke in (strokes[0], strokes[-1]):
        virtual = replayer.replay(stroke)
        same = np.flatnonzero((virtual.observations[0] == stroke["observation"][0]).all(axis=1))[0]
        np.testing.assert_array_equal(virtual.observations[1:, same], stroke["next_observation"])
        assert (virtual.lengths[same], virtual.terminated[same]) == (len(stroke["action"]), True)
        assert virtual.rewards[-1, same] == pytest.approx(stroke["reward"][-1])
        assert len(set(virtual.rewards.sum(axis=0).tolist())) > 5
    assert not virtual.terminated.all()  # balls that were still in flight at the hit


def test_virtual_balls_are_never_held_out_throws():
    context = context_of("agent=his", "robot.num_arms=1", "ball_source.augment.amount=0", FEW_THROWS)
    loop, collector = mtt.StrokeLoop(context), StrokeCollector()
    loop.keep_arm_states = True
    while not collector.finished:
        collector.add(loop.step(np.zeros((1, 8)))[0])
    held_out = replace(context, purpose="holdout", num_arms=500)
    unseen = {tuple(ball) for ball in held_out.build("ball_source").reset(np.arange(500)).astype(np.float32)}
    virtual = {
        tuple(ball) for ball in Replayer(held_out, 500, None).replay(collector.finished[0]).observations[0, :, :6]
    }
    everything = replace(held_out, purpose="eval").build("ball_source").reset(np.arange(500)).astype(np.float32)
    assert virtual <= {tuple(ball) for ball in everything} - unseen


def test_the_exported_network_gives_the_mean_action():
    context = context_of("agent=sac")
    agent, rng = context.build("agent"), np.random.default_rng(0)
    observations = rng.normal(1.0, 2.0, (50, context.observation_size)).astype(np.float32)
    agent.normaliser.update(observations)
    agent.average_policy[-1].weight.data *= 100
    np.testing.assert_allclose(agent.mlp_policy()(observations), agent.act(observations, False), atol=1e-5)


def test_sac_finds_the_best_action_of_a_one_step_task():
    context = context_of("agent=sac", "observation=[target]", "agent.warmup_steps=0", "agent.policy_smoothing=0.01")
    agent, rng, ended = context.build("agent"), np.random.default_rng(0), np.ones(200, dtype=bool)
    for _ in range(15):
        observation = rng.uniform(-0.7, 0.7, (200, 2)).astype(np.float32)
        action = agent.act(observation, True)
        reward = -np.square(action[:, :2] - observation).sum(axis=1)
        agent.record(mtt.Transition(observation, action, reward, observation, ended, ~ended))
        agent.learn(0.0)
    assert np.abs(agent.act(observation, False)[:, :2] - observation).mean() < 0.15  # 0.35 untrained


def flat(network):
    return torch.nn.utils.parameters_to_vector(network.parameters()).detach().numpy()


def test_the_evaluated_policy_is_a_running_average_of_the_learning_one():
    settings = ["agent.warmup_steps=0", "agent.updates_per_step=1", "agent.policy_every=1"]
    context = context_of("agent=sac", "observation=[target]", "agent.policy_smoothing=0.5", *settings)
    agent, ended = context.build("agent"), np.ones(2, dtype=bool)
    start, observation = flat(agent.policy), np.eye(2, dtype=np.float32)
    agent.record(mtt.Transition(observation, agent.act(observation, True), np.arange(2.0), observation, ended, ~ended))
    assert agent.learn(0.0)["updates"] == 2
    moved, followed = (flat(network) - start for network in (agent.policy, agent.average_policy))
    assert np.abs(moved).max() > 1e-4
    np.testing.assert_allclose(followed, 0.75 * moved, atol=1e-7)


def test_the_benchmark_does_not_take_one_lucky_evaluation_for_a_steady_rate():
    rates = [0.1, 0.8, 0.2, 0.75, 0.75, 0.75]
    lines = [{"steps": at, "robot_minutes": 10 * at, "eval/return_rate": rate} for at, rate in enumerate(rates)]
    assert first_reaching(lines, 0.75, window=1) == (1, 10)
    assert first_reaching(lines, 0.75, window=3) == (5, 50)
    assert first_reaching(lines, 0.9, window=1) == (np.inf, np.inf)


def test_settings_that_would_silently_do_nothing_are_named(caplog):
    context_of("agent=sac", "steps=3001").build("agent")
    assert not caplog.text
    context_of("agent=sac", "steps=3000").build("agent")
    assert "nothing will be learned" in caplog.text
    with pytest.raises(mtt.ConfigError, match="target_entropy=null"):
        context_of("agent=sac", "agent.entropy_weight=0").build("agent")
