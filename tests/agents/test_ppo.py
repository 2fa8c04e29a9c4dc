import copy
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch

import mtt
from mtt_plugins.agents import background, resources
from mtt_plugins.agents.ppo.batches import cut_into_sequences, estimate_advantages, merge_into_decisions
from mtt_plugins.agents.ppo.update import Learner, Samples

SMALL = ["agent.batch_steps=512", "agent.minibatches=4", "observation=[target]"]


def build(*overrides):
    context = mtt.Context(mtt.load_config(overrides))
    context.adopt_shape(4, 8, "the test")  # saves building a robot
    return context.build("agent")


def loss_of(log_ratios, advantages, weights, *overrides, mean=0.0):
    """Return the figures of a minibatch whose actions are one deviation off, and the derivative by their means."""
    learner, count = build(*SMALL, "agent.initial_log_std=0", *overrides)._updates.learner(), len(advantages)
    means, actions, inputs = (
        torch.full((count, 8), mean, requires_grad=True),
        torch.full((count, 8), mean + 1),
        torch.zeros(count, 2),
    )
    before = -4.0 - torch.tensor(log_ratios)
    values, returns = torch.full((count,), 1.0), torch.full((count,), -1.0)  # an untrained critic gives 0 here
    samples = Samples(inputs, actions, before, values, torch.tensor(advantages), returns, torch.tensor(weights))
    loss, figures = learner.loss(means, samples)
    return figures.tolist(), torch.autograd.grad(loss, means)[0][:, 0].tolist()


def test_the_loss_clips_ratio_and_value_as_ppo2_does():
    log_ratios = np.log([1.5, 1.5, 0.5, 0.5]).tolist()
    figures, slopes = loss_of(log_ratios, [1.0, -1.0, 1.0, -1.0], [1.0] * 4, "agent.clip_value=true")
    assert figures == pytest.approx([-(1.2 - 1.5 + 0.5 - 0.8) / 4, 1.8**2 / 2, np.square(log_ratios).mean() / 2, 1])
    assert slopes == pytest.approx([0.0, 1.5 / 4, -0.5 / 4, 0.0])


def test_advantages_are_centred_before_they_are_weighted():
    _, slopes = loss_of([0.0] * 4, [3.0, 3.0, 5.0, 5.0], [1.0, 0.0, 2.0, 0.0])
    assert slopes == pytest.approx([0.25, 0.0, -0.5, 0.0])  # a step without weight moves nothing


@pytest.mark.parametrize(
    ("mean", "limit", "slope"), [(7.0, 8, 0.0), (10.0, 8, 0.4), (-30.0, 8, -4.4), (30.0, "null", 0.0)]
)
def test_a_mean_beyond_the_limit_is_pulled_back_even_where_rewards_say_nothing(mean, limit, slope):
    assert loss_of([0.0], [0.0], [1.0], f"agent.mean_limit={limit}", mean=mean)[1] == pytest.approx([slope])


def test_a_bad_action_whose_ratio_would_overflow_does_not_move_the_policy():
    figures, slopes = loss_of([140.0], [-1.0], [1.0])
    assert figures[0] == pytest.approx(np.exp(8), rel=1e-5) and slopes == [0.0]


def test_sequences_hold_every_step_once_and_stay_within_an_episode():
    ended = np.array([[0, 0], [1, 0], [0, 0], [0, 0], [0, 1]], dtype=bool)
    assert cut_into_sequences(ended, 3).T.tolist() == [[0, 2, -1], [4, 6, 8], [1, 3, 5], [7, 9, -1]]


def test_a_time_out_bootstraps_an_ending_does_not_and_neither_leaks():
    rewards = np.array([[0, 0], [1, 0], [5, 5]], dtype=np.float32)
    values, next_values = np.full((3, 2), 2, dtype=np.float32), np.full((3, 2), 4, dtype=np.float32)
    terminated, truncated = np.zeros((2, 3, 2), dtype=bool)
    terminated[1, 0] = truncated[1, 1] = True
    advantages = estimate_advantages(rewards, values, next_values, terminated, truncated, 0.75, 0.5)
    # Errors: 0 + 3 - 2 in the first row; 1 - 2 and 0 + 3 - 2 in the second; 5 + 3 - 2 in the last.
    np.testing.assert_allclose(advantages, [[1 - 0.375, 1 + 0.375], [-1, 1], [6, 6]])


def test_a_decision_sums_its_steps_and_ends_with_its_episode():
    steps, ended = np.arange(8.0).reshape(4, 2), np.array([[0, 1], [0, 0], [0, 0], [1, 0]], bool)
    batch = {"reward": steps + 1, "terminated": ended & [True, False], "truncated": ended & [False, True]}
    merged = merge_into_decisions(batch | {"action": steps, "next_observation": steps}, 2, 0.5)
    assert merged["reward"].tolist() == [[1 + 0.5 * 3, 2], [5 + 0.5 * 7, 6 + 0.5 * 8]]
    assert merged["action"].tolist() == [[0, 1], [4, 5]] and merged["next_observation"].tolist() == [[2, 1], [6, 7]]
    assert merged["terminated"].tolist() == [[False, False], [True, False]]
    assert merged["truncated"].tolist() == [[False, True], [False, False]]


@pytest.mark.parametrize(("arms", "distinct"), [(2, 2), (1, 8)])
def test_exploring_noise_is_held_for_four_steps_unless_the_arm_is_alone(arms, distinct):
    agent, seen, going, actions = build(*SMALL), np.ones((arms, 2), np.float32), np.zeros(arms, bool), set()
    for _ in range(8):
        action = agent.act(seen, True)
        agent.record(mtt.Transition(seen, action, np.zeros(arms), seen, going, going))
        actions.add(float(action[0, 0]))
    assert len(actions) == distinct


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


@pytest.mark.parametrize(("optimiser", "overlap"), [("muon", True), ("adam", False)])
def test_ppo_solves_a_bandit_and_its_rate_falls_linearly(optimiser, overlap):
    agent = build(*SMALL, f"agent.optimiser={optimiser}", f"agent.overlap={overlap}")
    rate = play_bandit(agent, range(40))[-1]["learning_rate"]
    assert agent.act(np.ones((1, 2)), False)[0, 0] == pytest.approx(0.5, abs=0.1)
    assert rate == pytest.approx(agent.settings.learning_rate * (2 if overlap else 1) / 40)


def assert_same_state(first, second):
    def plain(tree):
        return {key: plain(value) for key, value in tree.items()} if isinstance(tree, dict) else np.asarray(tree)

    np.testing.assert_equal(plain(first.state_dict()), plain(second.state_dict()))


def test_the_key_gradients_changes_nothing_and_torchs_own_random_stream_is_left_alone():
    before = torch.get_rng_state()
    first = play_bandit(build(*SMALL), range(2))
    assert torch.equal(torch.get_rng_state(), before)
    torch.manual_seed(5)
    assert play_bandit(build(*SMALL, "agent.gradients=autograd"), range(2)) == first


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["agent.hidden=[8192,8192,8192,8192]"], r"GB of memory.* 6\.0 GB\. Lower agent\.hidden"),
        (["agent.batch_steps=16000000", "agent.history=50"], r"memory.*agent\.batch_steps or agent\.history"),
        (["agent=sac", "agent.critic_hidden=[8192,8192,8192,8192]"], r"memory.*Lower agent\.critic_hidden"),
        (["agent=his", "agent.hidden=[8192,8192]", "agent.minibatch_size=65536"], r"memory.*agent\.minibatch_size"),
        (["agent.epochs=1000000000"], r"agent\.epochs.* 1000\."),
        (["agent.epochs=1000", "agent.minibatches=1000"], "limit of 100,000"),
        (["agent=sac", "agent.batch_steps=1000000000"], r"agent\.batch_steps.* 1000000\."),
        (["agent.network=mlp", "agent.memory=gru"], "Leave one out"),
        (["agent.network=lstm"], "Choose from: gru, mlp"),
    ],
)
def test_settings_beyond_reach_are_refused_at_once(overrides, message, monkeypatch):
    monkeypatch.setattr(resources, "memory_limit", lambda: 6e9)
    with pytest.raises(mtt.ConfigError, match=message):
        build(*overrides)


def test_an_allocation_that_fails_in_an_update_names_the_settings(monkeypatch):
    monkeypatch.setattr(Learner, "loss", lambda *_: torch.empty(2**58))
    with pytest.raises(mtt.ConfigError, match=r"ran out of memory\. Lower agent\.hidden"):
        play_bandit(build(*SMALL), range(1))


def test_overlapping_updates_give_one_result_on_any_number_of_threads_and_across_a_checkpoint():
    one, two, first, resumed = (build(*SMALL, "agent.overlap=true", f"threads={n}") for n in (1, 2, 4, 2))
    metrics = play_bandit(one, range(8))
    assert play_bandit(two, range(8)) == metrics
    play_bandit(first, range(4))
    resumed.load_state_dict(first.state_dict())
    resumed._rng.bit_generator.state = first._rng.bit_generator.state  # as a checkpoint does
    assert play_bandit(resumed, range(4, 8)) == metrics[4:]
    for other in (two, resumed):
        assert_same_state(other, one)


def test_a_training_step_goes_on_beside_an_update_and_its_failure_is_not_lost(monkeypatch, tmp_path):
    agent, played = build(*SMALL, "agent.overlap=true", "threads=2"), tmp_path / "played"
    play_bandit(agent, range(1))
    agent.state_dict()  # ends the fork, so that the next has the failing update

    def failing(*_):
        raise mtt.MttError("played meanwhile" if soon(played.exists) else "nothing was played meanwhile")

    monkeypatch.setattr(Learner, "update", failing)
    play_bandit(agent, range(1))
    agent.act(np.ones((3, 2)), True)
    agent.act(np.ones((3, 2)), False)  # a partner's
    played.touch()
    for use in (agent.state_dict, agent.mlp_policy):
        with pytest.raises(mtt.MttError, match=r"^played meanwhile"):
            use()


def soon(happened):
    return any(happened() or time.sleep(0.05) for _ in range(1200))


def test_a_learners_process_that_is_killed_is_named(monkeypatch):
    monkeypatch.setattr(Learner, "update", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    with pytest.raises(mtt.MttError, match="ended from outside"):
        play_bandit(build(*SMALL, "threads=2"), range(1))


def test_where_no_fork_can_be_had_the_result_is_the_same(monkeypatch):
    expected = play_bandit(build(*SMALL, "threads=2"), range(3))
    monkeypatch.setattr(background.os, "fork", lambda: (_ for _ in ()).throw(OSError("no memory")))
    assert play_bandit(build(*SMALL, "threads=2"), range(3)) == expected


BUSY_FORK = """
import os, sys
from mtt_plugins.agents.background import Fork

def serve():
    print(os.getpid(), os.path.exists(f"/proc/self/fd/{kept.fileno()}"), flush=True)
    while True:
        pass

kept = open(sys.executable, "rb")
fork = Fork.of(serve)
fork.send()
fork.receive()
"""


def test_a_fork_holds_none_of_the_runs_files_and_does_not_outlive_it():
    with subprocess.Popen([sys.executable, "-c", BUSY_FORK], stdout=subprocess.PIPE, text=True) as run:
        child, holds_the_file = run.stdout.readline().split()
        run.kill()

    def ended():
        try:
            return Path(f"/proc/{child}/stat").read_text().split()[2] == "Z"
        except OSError:
            return True

    assert holds_the_file == "False" and soon(ended)


def test_the_first_episodes_are_cut_at_even_times_and_count_as_no_strokes():
    overrides = ["robot.num_arms=40", "agent.stagger_steps=20", "ball_source.launcher.count=5", "threads=1"]
    loop = mtt.StrokeLoop(mtt.Context(mtt.load_config(overrides)))
    agent, cuts = loop.context.build("agent"), []
    agent.record = lambda step: cuts.append(step.truncated.copy())
    assert mtt.Trainer(loop, agent, 40 * 30).advance()["episodes"] == 0
    assert np.sum(cuts, axis=0).tolist() == [1] * 40 and np.sum(cuts, axis=1).tolist() == [2] * 20 + [0] * 10


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda agent: pickle.loads(pickle.dumps(agent))])
@pytest.mark.parametrize(
    "settings", [[*SMALL, "threads=2"], ["agent=sac", SMALL[-1], "agent.warmup_steps=60", "agent.batch_steps=64"]]
)
def test_a_copy_of_an_agent_goes_on_as_the_original(duplicate, settings):
    agent = build(*settings)
    play_bandit(agent, range(2), arms=64)
    other = duplicate(agent)
    assert play_bandit(other, range(2, 4), arms=64) == play_bandit(agent, range(2, 4), arms=64)
    assert_same_state(other, agent)


def test_a_single_arm_always_plays_the_newest_policy():
    agents = [build(*SMALL, "threads=2", f"agent.overlap={overlap}") for overlap in (True, False)]
    assert play_bandit(agents[0], range(3), arms=1) == play_bandit(agents[1], range(3), arms=1)


def test_the_smash_trains_longer_unless_the_agent_has_a_budget_of_its_own():
    budgets = [mtt.load_config(overrides)["steps"] for overrides in ([], ["task=smash"], ["task=smash", "agent=sac"])]
    assert budgets == [3_000_000, 8_000_000, 100_000]


def test_a_task_can_ask_for_less_noise_at_the_end():
    noises = [mtt.load_config([f"task={task}"])["agent"]["final_log_std"] for task in ("return", "smash")]
    assert noises == [-1.8, -2.2]
    assert mtt.Context(mtt.load_config(["task=smash"])).build("task") is not None
