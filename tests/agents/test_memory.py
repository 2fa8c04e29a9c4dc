"""Policies with memory or a history, a user's own network, and a critic that sees more."""

import copy
import importlib.util
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch

import mtt
from mtt import conformance
from mtt.play.training import play_step
from mtt_plugins.agents.ppo.one_arm import OneArm
from mtt_plugins.agents.ppo.update import Learner
from tests.conftest import QUIET
from tests.helpers.mock_lab import MockArm

SMALL = ["robot.num_arms=7", "agent.batch_steps=280", "agent.minibatches=2", "agent.hidden=[16]", "eval.episodes=7"]
SMALL += ["ball_source.launcher.count=10", "task.max_steps=30", *QUIET]
MEMORY = ["agent.memory=gru", "agent.history=2", "agent.memory_size=8", "agent.critic_hidden=null"]


class Cue:
    """Stands for a stroke loop. The first of six steps shows -1 or 1, and the last pays for an action of that sign."""

    def __init__(self, arms=64):
        self.rng, self.time, self.arms = np.random.default_rng(0), 0, arms
        self.cue, self.began = np.zeros(arms), np.ones(arms, dtype=bool)

    def observe(self):
        self.began = np.full(self.arms, self.time == 0)
        if self.time == 0:
            self.cue = self.rng.choice([-1.0, 1.0], self.arms)
        self.seen = np.column_stack([self.cue * self.began, np.full(self.arms, self.time)]).astype(np.float32)
        return self.seen

    def step(self, action, rest):
        self.time = (self.time + 1) % 6
        ended, unused = np.full(self.arms, self.time == 0), np.zeros((self.arms, 2), dtype=np.float32)
        return mtt.Transition(
            self.seen, action, ended * np.sign(action[:, 0]) * self.cue, unused, ended, ended & False
        ), None


class Lstm:
    @mtt.hookimpl
    def mtt_networks(self):
        path = Path(__file__).parents[2] / "plugins/example/mtt_example/lstm.py"
        spec = importlib.util.spec_from_file_location("lstm", path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return {"own_lstm": module.Lstm, "stateless": lambda inputs, outputs: torch.nn.Linear(inputs, outputs)}


def build(*overrides):
    context = mtt.Context(mtt.load_config(overrides), registry=mtt.plugging.registry.Registry([Lstm()]))
    context.adopt_shape(1, 1, "the test")
    return context.build("agent")


@pytest.mark.parametrize(
    ("setting", "remembers"),
    [
        ("memory=gru", True),
        ("network=own_lstm", True),
        ("history=6", True),
        ("history=5", False),
        ("memory=none", False),
    ],
)
def test_only_a_policy_whose_memory_reaches_the_cue_succeeds(setting, remembers):
    # Batches end within episodes, so the state must also carry from one batch to the next.
    sizes = ["agent.batch_steps=1024", "agent.minibatches=2", "agent.hidden=[16]", "agent.memory_size=8"]
    # A history shows the cue in the sixth step alone, on which no decision of four steps ever begins.
    sizes += ["agent.noise_steps=1"] * setting.startswith("history")
    agent, task = build("observation=[target]", "agent.learning_rate=0.02", *sizes, f"agent.{setting}"), Cue()
    for update in range(25):
        while not agent.ready():
            agent.record(play_step(task, agent)[0])
        agent.learn(update / 25)
    actor, task = mtt.Actor(agent), Cue(400)
    for _ in range(12):  # the second episode shows that the first was forgotten
        reward = task.step(actor(task.observe(), task.began), False)[0].reward
    assert reward.mean() > 0.95 if remembers else abs(reward.mean()) < 0.15


def test_a_network_that_breaks_the_contract_is_named():
    with pytest.raises(mtt.PluginError, match=r"network=stateless.*must have a state_size"):
        build("observation=[target]", "agent.network=stateless")


def train(folder, *overrides):
    return mtt.run_experiment([*SMALL, *overrides, f"hydra.run.dir={folder}"])


def weights(folder):
    saved = torch.load(folder / "checkpoint.pt", weights_only=True)["agent"]
    return [value for part in ("policy", "critic") for value in saved[part].values() if torch.is_tensor(value)]


WIDER = "critic_observation=[true_ball,arm_parameters,target]"


@pytest.fixture(scope="module")
def recurrent(tmp_path_factory):
    return train(tmp_path_factory.mktemp("recurrent") / "run", *MEMORY, WIDER, "steps=1400").folder


class Killer:
    """Keeps the folder as a kill during the third update would leave it."""

    @mtt.hookimpl
    def mtt_metrics(self, run, metrics):
        if metrics["steps"] == 3 * 280:
            shutil.copytree(run.folder, run.folder.with_name("killed"))


@pytest.mark.parametrize(
    "task", [[WIDER], ["task=rally", "robot=twin_game", "eval.episodes=1"]], ids=["return", "self_play"]
)
def test_a_recurrent_run_that_is_killed_and_resumed_ends_with_the_same_weights(task, tmp_path, monkeypatch):
    monkeypatch.setattr("mtt.runs.modes.CHECKPOINT_INTERVAL_S", 0.0)
    settings = [*SMALL, *MEMORY, *task, "steps=1400", f"hydra.run.dir={tmp_path}/whole"]
    mtt.run_experiment(settings, [Killer()])
    assert torch.load(tmp_path / "killed/checkpoint.pt", weights_only=True)["steps"] == 2 * 280
    mtt.run_experiment([f"resume={tmp_path}/killed", "threads=1"])
    torch.testing.assert_close(weights(tmp_path / "killed"), weights(tmp_path / "whole"), rtol=0, atol=0)


def test_on_a_real_arm_each_stroke_starts_afresh_and_is_learned_from_with_its_states(tmp_path, monkeypatch):
    batches, update = [], Learner.update
    monkeypatch.setattr(
        Learner, "update", lambda self, batch, *more: batches.append(batch.decisions) or update(self, batch, *more)
    )
    patient = ["robot.safety.silence_s=5", "robot.safety.deadline_s=5", "robot.safety.ramp_s=0.1"]
    short = ["task.max_steps=10", "steps=20", "eval.episodes=1", "ball_source.launcher.count=10", *QUIET]
    with MockArm(tmp_path) as arm:
        mtt.run_experiment([*arm.overrides, *patient, *short, *MEMORY, f"hydra.run.dir={tmp_path}/run"])
    before, after = (batches[0][name][:, 0] for name in ("episode_state", "next_episode_state"))
    assert np.flatnonzero(~before.any(axis=1)).tolist() == [0, 10]
    np.testing.assert_array_equal(before[11:], after[10:-1])


def test_evaluating_in_mid_training_disturbs_nothing(recurrent, tmp_path):
    often = train(tmp_path, *MEMORY, WIDER, "steps=1400", "eval.every=500").folder
    torch.testing.assert_close(weights(often), weights(recurrent), rtol=0, atol=0)


def test_a_loaded_policy_remembers_until_it_is_reset_in_each_thread_and_copy(recurrent):
    policy = mtt.load_policy(recurrent)
    seen = np.random.default_rng(0).normal(size=(30, 3, policy.context.observation_size))

    def episode(policy):
        policy.reset()
        return np.array([policy(observation) for observation in seen])

    actions = episode(policy)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(episode, [policy] * 12)), [actions] * 12)
    policy.reset([1])
    copies = [copy.deepcopy(policy), pickle.loads(pickle.dumps(policy))]
    action = policy(seen[0])
    assert (action == actions[0]).all(axis=1).tolist() == [False, True, False]
    np.testing.assert_array_equal([each(seen[0]) for each in copies], [action] * 2)


def test_a_policy_with_memory_is_a_rallys_partner_and_starts_a_run_with_another_critic(recurrent, tmp_path):
    train(tmp_path / "rally", "task=rally", f"task.partner={recurrent}", "steps=280", "eval.episodes=1")
    begun = train(tmp_path / "init", *MEMORY, f"init={recurrent}", "critic_observation=[]", "steps=0").folder
    torch.testing.assert_close(weights(begun)[:-4], weights(recurrent)[:-4], rtol=0, atol=0)
    exported = mtt.run_experiment(["mode=export", f"run={recurrent}", *QUIET, f"hydra.run.dir={tmp_path}/export"])
    assert exported.summary["file"] == "controller.onnx"


def test_the_critic_alone_sees_the_true_ball():
    noisy = ["ball_source.randomise.position_noise_m=0.2", "critic_observation=[true_ball]"]
    loop = mtt.StrokeLoop(mtt.Context(mtt.load_config([*SMALL, *noisy])))
    agent = loop.context.build("agent")
    loop.serve(agent)
    steps = [play_step(loop, agent)[0] for _ in range(10)]
    true, seen = (
        np.diff([getattr(s, name)[:, 0] for s in steps], axis=0) for name in ("critic_observation", "observation")
    )
    assert np.abs(true).max() < 0.02 < 0.1 < seen.std()
    assert agent.mlp_policy().mean.shape == (loop.observation_size,)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["observation=[true_ball]"], "Move it to critic_observation"),
        (["critic_observation=[true_bal]"], "Did you mean true_ball"),
        (["critic_observation=[arm_parameters]", "robot=mujoco"], "not known with robot=mujoco"),
        (["critic_observation=[true_ball]", "agent=sac"], "no use for critic_observation"),
    ],
)
def test_parts_that_cannot_work_are_refused(overrides, message, tmp_path):
    with pytest.raises(mtt.ConfigError, match=message):
        mtt.run_experiment(["ball_source.launcher.count=10", *QUIET, *overrides, f"hydra.run.dir={tmp_path}"])


def test_a_recurrent_agent_conforms_and_one_that_never_forgets_does_not(monkeypatch):
    settings = [*MEMORY, "ball_source.launcher.count=10"]
    conformance.check("agent", "ppo", settings)
    monkeypatch.setattr(
        "mtt_plugins.agents.ppo.agent.Ppo.begin",
        lambda agent, began: setattr(agent, "episode_state", agent._state_of(len(began))),
    )
    with pytest.raises(mtt.PluginError, match="begin must clear"):
        conformance.check("agent", "ppo", settings)


@pytest.mark.parametrize("memory", ["none", "gru"])
@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_a_single_arm_gets_the_actions_that_torch_gives(memory, activation):
    context = mtt.Context(mtt.load_config([f"agent.memory={memory}", f"agent.activation={activation}"]))
    policy, rng = context.build("agent").torch_policy(), np.random.default_rng(0)
    policy.normaliser.update(rng.normal(1.0, 0.2, (50, context.observation_size)))  # so that some values are clipped
    for weights in policy.parameters():
        weights.copy_(torch.tensor(rng.normal(0.0, 0.1, weights.shape)))
    seen = rng.normal(1.0, 1.0, (6, 1, context.observation_size)).astype(np.float32)
    state, one_arm = np.zeros((1, policy.state_size), np.float32), OneArm(policy.normaliser, policy.network)
    means, last = policy(torch.tensor(seen), torch.tensor(state))
    for observation, expected in zip(seen, means, strict=True):
        mean, state = one_arm(observation, state)
        np.testing.assert_allclose(mean, expected, atol=1e-5)
    np.testing.assert_allclose(state, last, atol=1e-5)
