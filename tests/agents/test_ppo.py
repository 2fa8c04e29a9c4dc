import numpy as np
import pytest
import torch

import mtt
from mtt_plugins.agents.ppo.agent import Samples, estimate_advantages
from mtt_plugins.agents.ppo.gradients import FastGradients


def build(*overrides):
    return mtt.Context(mtt.load_config(overrides)).build("agent")


def samples_for(agent, count, rng):
    """Samples from a somewhat different policy, so that both clips are at work."""
    observations = rng.standard_normal((count, agent.policy.sizes[0]), dtype=np.float32)
    noise = rng.standard_normal((count, 8), dtype=np.float32)
    log_probs = -0.5 * (noise**2).sum(axis=1) + 0.4 * rng.standard_normal(count, dtype=np.float32)
    values = agent.value.predict(observations)[:, 0] + 0.5 * rng.standard_normal(count, dtype=np.float32)
    advantages, returns = rng.standard_normal((2, count), dtype=np.float32)
    return Samples(observations, agent.policy.predict(observations) + noise, log_probs, values, advantages, returns)


@pytest.mark.parametrize("count", [1, 257])
@pytest.mark.parametrize("overrides", [[], ["experiment=paper"], ["agent.hidden=[20,16,9]", "agent.activation=tanh"]])
def test_fast_gradients_equal_autograds(overrides, count):
    agent, rng = build(*overrides, "agent.gradients=autograd"), np.random.default_rng(0)
    parameters = [agent.policy.weights, agent.value.weights, agent.log_std]
    with torch.no_grad():
        for parameter in parameters:
            parameter += torch.from_numpy(0.02 * rng.standard_normal(len(parameter), dtype=np.float32))
    samples = samples_for(agent, count, rng)
    loss, figures = agent.loss(samples)
    expected = torch.autograd.grad(loss, parameters)

    fast_figures = FastGradients(agent.settings, agent.policy, agent.value, agent.log_std)(samples)

    for parameter, gradient in zip(parameters, expected, strict=True):
        torch.testing.assert_close(parameter.grad, gradient, atol=2e-5, rtol=1e-4)
    np.testing.assert_allclose(fast_figures, [figure.item() for figure in figures], atol=1e-5, rtol=1e-4)
    assert count == 1 or (0.1 < fast_figures[3] < 0.9 and expected[0].abs().max() > 1e-3)


def test_a_time_out_bootstraps_an_ending_does_not_and_neither_leaks():
    rewards = np.array([[0, 0], [1, 0], [5, 5]], dtype=np.float32)
    values, next_values = np.full((3, 2), 2, dtype=np.float32), np.full((3, 2), 4, dtype=np.float32)
    terminated, truncated = np.zeros((2, 3, 2), dtype=bool)
    terminated[1, 0] = truncated[1, 1] = True
    advantages = estimate_advantages(rewards, values, next_values, terminated, truncated, 0.75, 0.5)
    # Errors: 0 + 3 - 2 in the first row; 1 - 2 and 0 + 3 - 2 in the second; 5 + 3 - 2 in the last.
    np.testing.assert_allclose(advantages, [[1 - 0.375, 1 + 0.375], [-1, 1], [6, 6]])


def test_experiment_paper_holds_the_papers_table():
    config = mtt.load_config(["experiment=paper", "task=smash"])
    table = {"hidden": [512], "activation": "tanh", "batch_steps": 4096, "entropy_weight": 0.001, "clip": 0.4}
    table |= {"learning_rate": 1e-3, "value_weight": 0.66023, "max_grad_norm": 0.05, "discount": 0.9999}
    table |= {"gae_lambda": 0.98438, "minibatches": 8, "epochs": 32, "clip_value": True, "reward_scale": 1.0}
    table |= {"log_std_rate_factor": 1.0, "final_log_std": None}  # PPO2 has neither
    assert {key: config["agent"][key] for key in table} == table
    assert (config["steps"], config["robot"]["num_arms"], mtt.Context(config).observation_size) == (1_500_000, 1, 22)
    assert config["ball_source"]["augment"]["amount"] == 0


@pytest.mark.parametrize("gradients", ["fast", "autograd"])
def test_ppo_solves_a_bandit_and_its_rate_falls_linearly(gradients):
    agent = build("agent.batch_steps=512", "agent.minibatches=4", f"agent.gradients={gradients}")
    observation, ended = np.ones((512, agent.policy.sizes[0]), dtype=np.float32), np.ones(512, dtype=bool)
    for update in range(40):
        action = agent.act(observation, True)
        reward = -np.abs(action[:, 0] - 0.5)
        agent.record(mtt.Transition(observation, action, reward, observation, ended, ~ended))
        assert agent.ready()
        metrics = agent.learn(update / 40)
    assert agent.act(observation[:1], False)[0, 0] == pytest.approx(0.5, abs=0.1)
    assert metrics["learning_rate"] == pytest.approx(agent.settings.learning_rate / 40)
