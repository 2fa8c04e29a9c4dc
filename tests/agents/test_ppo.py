import pickle
import threading

import numpy as np
import pytest

import mtt
from mtt_plugins.agents.ppo.gradients import FastDescent
from mtt_plugins.agents.ppo.model import Minibatches, Model, Samples
from mtt_plugins.agents.ppo.reference import ReferenceDescent
from mtt_plugins.agents.ppo.update import Update, estimate_advantages

SMALL = ["agent.batch_steps=512", "agent.minibatches=4", "observation=[target]"]


def build(*overrides):
    context = mtt.Context(mtt.load_config(overrides))
    context.adopt_shape(4, 8, "the test")  # saves building a robot
    return context.build("agent")


def samples_for(model, count, rng):
    """Samples from a somewhat different policy, so that both clips are at work."""
    observations = rng.standard_normal((count, model.policy.sizes[0]), dtype=np.float32)
    means = model.policy.predict(observations)
    actions = means + np.exp(model.log_std) * rng.standard_normal(means.shape, dtype=np.float32)
    log_probs = model.log_probs(means, actions) + 0.4 * rng.standard_normal(count, dtype=np.float32)
    values = model.value.predict(observations)[:, 0] + 0.5 * rng.standard_normal(count, dtype=np.float32)
    return Samples(observations, actions, log_probs, values, *rng.standard_normal((2, count), dtype=np.float32))


@pytest.mark.parametrize(
    ("overrides", "muscles"),
    [([], 8), (["experiment=paper"], 8), (["agent.hidden=[20,16,9]", "agent.activation=tanh"], 10)],
)
def test_the_fast_steps_equal_the_reference_on_any_number_of_threads(overrides, muscles):
    settings = build(*overrides).settings

    def descend(make, bounds, threads=1):
        rng = np.random.default_rng(0)
        model = Model(settings, 22, muscles, rng)
        for part in model.optimiser.parts:
            part.weights[:] += 0.02 * rng.standard_normal(len(part.weights), dtype=np.float32)
        minibatches = Minibatches(rng.permutation(2000)[: bounds[-1]], np.array(bounds))
        figures = make(model)(samples_for(model, 2000, rng), minibatches, 1e-4, threads)
        return figures, *(np.concatenate(arrays) for arrays in zip(*model.optimiser.parts, strict=True))

    for bounds in ([0, 1], [0, 257], [0, 700, 1400, 1500]):
        figures, weights, gradient = descend(lambda model: ReferenceDescent(settings, model, "cpu"), bounds)
        fast = descend(lambda model: FastDescent(settings, model), bounds)
        np.testing.assert_allclose(fast[0], figures, atol=1e-4, rtol=1e-4)
        np.testing.assert_allclose(fast[1], weights, atol=2e-5)
        np.testing.assert_allclose(fast[2], gradient, atol=1e-4 * np.abs(gradient).max())
        np.testing.assert_equal(descend(lambda model: FastDescent(settings, model), bounds, threads=2), fast)
    assert 0.1 < figures[0, 3] < 0.9


@pytest.mark.parametrize("make", [FastDescent, lambda *arguments: ReferenceDescent(*arguments, "cpu")])
def test_a_bad_action_whose_ratio_would_overflow_does_not_move_the_policy(make):
    settings, rng = build().settings, np.random.default_rng(0)
    model = Model(settings, 22, 8, rng)
    samples, before = samples_for(model, 1, rng), model.policy.weights.copy()
    samples.log_probs[0], samples.advantages[0] = -140.0, -1.0
    figures = make(settings, model)(samples, Minibatches(np.arange(1), np.arange(2)), 1e-3, 1)
    assert figures[0, 0] == pytest.approx(np.exp(8), rel=1e-5)
    np.testing.assert_array_equal(model.policy.weights, before)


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
    table |= {"log_std_rate_factor": 1.0, "final_log_std": None, "optimiser": "adam", "overlap": False}  # as in PPO2
    assert {key: config["agent"][key] for key in table} == table
    assert (config["steps"], config["robot"]["num_arms"], mtt.Context(config).observation_size) == (1_500_000, 1, 22)
    assert config["ball_source"]["augment"]["amount"] == 0


def play_bandit(agent, updates, arms=512):
    """One-step episodes, in which the first muscle's best action is 0.5. Return each update's metrics."""
    observation, ended, metrics = np.ones((arms, 2), dtype=np.float32), np.ones(arms, dtype=bool), []
    for update in updates:
        while not agent.ready():
            action = agent.act(observation, True)
            agent.record(mtt.Transition(observation, action, -np.abs(action[:, 0] - 0.5), observation, ended, ~ended))
        metrics.append(agent.learn(update / 40))
    return metrics


@pytest.mark.parametrize(
    ("gradients", "optimiser", "overlap"), [("fast", "muon", True), ("fast", "adam", False), ("autograd", "adam", True)]
)
def test_ppo_solves_a_bandit_and_its_rate_falls_linearly(gradients, optimiser, overlap):
    agent = build(*SMALL, f"agent.gradients={gradients}", f"agent.optimiser={optimiser}", f"agent.overlap={overlap}")
    rate = play_bandit(agent, range(40))[-1]["learning_rate"]
    assert agent.act(np.ones((1, 2)), False)[0, 0] == pytest.approx(0.5, abs=0.1)
    assert rate == pytest.approx(agent.settings.learning_rate * (2 if overlap else 1) / 40)


def test_overlapping_updates_give_one_result_on_any_number_of_threads_and_across_a_checkpoint():
    one, two, first, resumed = (build(*SMALL, "agent.overlap=true", f"threads={n}") for n in (1, 2, 4, 2))
    metrics = play_bandit(one, range(8))
    assert play_bandit(two, range(8)) == metrics
    play_bandit(first, range(4))
    resumed.load_state_dict(first.state_dict())
    resumed._rng.bit_generator.state = first._rng.bit_generator.state  # as a checkpoint does
    assert play_bandit(resumed, range(4, 8)) == metrics[4:]
    for other in (two, resumed):
        np.testing.assert_equal(other.state_dict(), one.state_dict())


def test_a_training_step_goes_on_beside_an_update_and_its_failure_is_not_lost(monkeypatch):
    agent, played = build(*SMALL, "agent.overlap=true", "threads=2"), threading.Event()
    play_bandit(agent, range(1))

    def failing(*_):
        raise mtt.MttError("played meanwhile" if played.wait(30) else "nothing was played meanwhile")

    monkeypatch.setattr(Update, "__call__", failing)
    play_bandit(agent, range(1))
    agent.act(np.ones((3, 2)), True)
    agent.act(np.ones((3, 2)), False)  # a partner's
    played.set()
    for use in (agent.state_dict, agent.mlp_policy):
        with pytest.raises(mtt.MttError, match=r"^played meanwhile"):
            use()


def test_a_pickled_agent_acts_as_the_original_and_refuses_to_learn():
    agent, observation = build(*SMALL, "threads=2"), np.ones((1, 2))
    play_bandit(agent, range(2))
    copy = pickle.loads(pickle.dumps(agent))
    np.testing.assert_array_equal(copy.act(observation, False), agent.act(observation, False))
    with pytest.raises(mtt.MttError, match="can act, but not learn"):
        play_bandit(copy, range(2))


def test_a_single_arm_always_plays_the_newest_policy():
    agents = [build(*SMALL, "threads=2", f"agent.overlap={overlap}") for overlap in (True, False)]
    assert play_bandit(agents[0], range(3), arms=1) == play_bandit(agents[1], range(3), arms=1)


def test_the_smash_trains_longer_unless_the_agent_has_a_budget_of_its_own():
    budgets = [mtt.load_config(overrides)["steps"] for overrides in ([], ["task=smash"], ["task=smash", "agent=sac"])]
    assert budgets == [3_000_000, 6_000_000, 100_000]
    assert mtt.Context(mtt.load_config(["task=smash"])).build("task") is not None
