import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import mtt


@pytest.mark.parametrize("name", ["mtt/Return-v0", "mtt/Smash-v0"])
def test_gymnasiums_checker_passes(name):
    check_env(gymnasium.make(name).unwrapped)


def test_the_task_and_the_overrides_reach_the_loop():
    env = gymnasium.make("mtt/Smash-v0", overrides=["experiment=paper", "task.max_steps=3"])
    assert env.reset(seed=0)[0].shape == (22,)
    assert [env.step(np.zeros(8))[3] for _ in range(3)] == [False, False, True]
    assert type(env.unwrapped._strokes.loop.reward).__name__ == "SmashReward"
    with pytest.raises(mtt.ConfigError, match="nonsense"):
        gymnasium.make("mtt/Return-v0", overrides=["nonsense=1"])


def test_make_vec_gives_the_native_batch_which_resets_in_the_same_step():
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec("mtt/Return-v0", num_envs=5))
    assert type(envs.unwrapped).__name__ == "StrokeVectorEnv"
    first = envs.reset(seed=3)[0]
    assert (first == envs.reset(seed=3)[0]).all() and (first != envs.reset(seed=4)[0]).any()
    ended = np.zeros(5, bool)
    while not ended.any():
        observation, reward, ended, _, info = envs.step(np.zeros((5, 8)))
    assert (info["final_obs"][ended, 1] < -1).all() and (observation[ended, 1] > 0.5).all()
    assert (reward[ended] < 0).all() and not info["final_info"]["hit"].any()
    np.testing.assert_allclose(info["episode"]["r"][ended], reward[ended])
