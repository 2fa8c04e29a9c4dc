"""Environments and policies in users' own programs: unseeded, copied, pickled and in threads."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import gymnasium
import numpy as np
import pytest

import mtt

FEW = ["ball_source.launcher.count=10"]
COPIES = [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing)), lambda x: pickle.loads(cloudpickle.dumps(x))]


def play(env, steps=150):
    """Return the observations of random actions, over the ends of episodes too."""
    observations = []
    for action in np.random.default_rng(0).uniform(-1, 1, (steps, *env.action_space.shape)).astype(np.float32):
        observation, _, terminated, truncated, _ = env.step(action)
        observations.append(observation.copy())
        if observation.ndim == 1 and (terminated or truncated):
            env.reset()
    return np.array(observations)


def test_unseeded_environments_differ_unless_their_config_has_a_seed():
    with ThreadPoolExecutor(4) as pool:
        envs = pool.map(lambda more: gymnasium.make("mtt/Return-v1", overrides=FEW + more), [[], [], *[["seed=3"]] * 2])
    first, second, third, fourth = (env.reset()[0] for env in envs)
    assert not np.array_equal(first, second) and np.array_equal(third, fourth)


@pytest.mark.parametrize("name", ["Return-v1", "Smash-v0", "Serve-v0", "BothSides-v0", "Rally-v0", "vector"])
def test_a_copy_of_an_environment_goes_on_as_the_original(name):
    env = gymnasium.make_vec("mtt/Return-v1", 3, overrides=FEW) if name == "vector" else None
    env = env or gymnasium.make(f"mtt/{name}", overrides=FEW)
    env.reset(seed=1)
    play(env, 20)
    copies = [duplicate(env) for duplicate in COPIES]
    expected = play(env)
    for clone in copies:
        np.testing.assert_array_equal(play(clone), expected)


def test_a_policy_is_the_same_in_copies_and_in_threads(quick_run):
    policy = mtt.load_policy(quick_run)
    batches = np.random.default_rng(0).normal(size=(400, 64, policy.context.observation_size))
    expected = [policy(batch) for batch in batches]
    for duplicate in COPIES:
        np.testing.assert_array_equal(duplicate(policy)(batches[0]), expected[0])
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(policy, batches)), expected)
