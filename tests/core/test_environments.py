import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import mtt
from mtt.environments import StrokeVectorEnv
from tests.helpers.own_plugins import Mine

FEW = ["ball_source.launcher.count=20"]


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
    assert isinstance(envs.unwrapped, StrokeVectorEnv)
    assert envs.unwrapped._strokes.loop.context.config["ball"]["magnus"] == 0.00807  # as -v0 always had it
    first = envs.reset(seed=3)[0]
    assert (first == envs.reset(seed=3)[0]).all() and (first != envs.reset(seed=4)[0]).any()
    ended = np.zeros(5, bool)
    while not ended.any():
        observation, reward, ended, _, info = envs.step(np.zeros((5, 8)))
    assert (info["final_obs"][ended, 1] < -1).all() and (observation[ended, 1] > 0.5).all()
    assert (reward[ended] < 0).all() and not info["final_info"]["hit"].any()
    np.testing.assert_allclose(info["episode"]["r"][ended], reward[ended])


def batch(count, overrides=FEW, **arguments):
    return gymnasium.make_vec("mtt/Return-v0", num_envs=count, overrides=overrides, **arguments)


def test_make_takes_plugins_and_no_render_mode():
    overrides = [*FEW, "reward.name=mine", "reward.bonus=7"]
    env = gymnasium.make("mtt/Return-v0", overrides=overrides, plugins=[Mine()], render_mode=None)
    env.reset(seed=0)
    rewards = [env.step(np.zeros(8))[1] for _ in range(150)]
    assert set(rewards) == {0.0, 7.0}


def test_reset_mask_resets_only_those_arms():
    masked, left_alone = batch(3), batch(3)
    for envs in (masked, left_alone):
        envs.reset(seed=1)
        before = [envs.step(np.ones((3, 8)))[0] for _ in range(20)][-1]
    after = masked.reset(options={"reset_mask": np.array([False, True, False])})[0]
    assert (after[[0, 2]] == before[[0, 2]]).all() and after[1, 1] > before[1, 1] + 0.3  # its ball is far off again
    joints = slice(6, 14)
    ours, theirs = (envs.step(np.ones((3, 8)))[0][:, joints] for envs in (masked, left_alone))
    np.testing.assert_allclose(ours[[0, 2], :4], theirs[[0, 2], :4], atol=0.02)
    assert np.abs(ours[1] - theirs[1]).max() > 0.1
    with pytest.raises(ValueError, match="Give 3 booleans"):
        masked.reset(options={"reset_mask": np.array([0, 1])})


def test_a_list_of_seeds():
    envs = batch(3)
    first = envs.reset(seed=[5, 9, 2])[0]
    assert (first == envs.reset(seed=[5, 9, 2])[0]).all() and (first != envs.reset(seed=[5, 9, 3])[0]).any()
    assert (envs.reset(seed=[5, 6, 7])[0] == envs.reset(seed=5)[0]).all()
    with pytest.raises(ValueError, match="2 seeds for 3 arms"):
        envs.reset(seed=[1, 2])


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, "Disabled"])
def test_other_autoreset_modes_keep_the_beat_of_gymnasiums_own_batch(mode):
    """With the arms out of step, as after a partial reset."""

    def beat(envs):
        envs.reset(seed=0)
        envs.step(np.zeros((2, 8)))
        envs.reset(options={"reset_mask": np.array([True, False])})
        for _ in range(9):
            observation, reward, terminated, truncated, info = envs.step(np.ones((2, 8), np.float32))
            at_start = np.abs(observation[:, -8:] - first[:, -8:]).max(axis=1) < 1e-6  # the desired pressures
            yield [*truncated, *terminated, *reward, *at_start, *info.get("_hit", [])]
            if mode == "Disabled" and truncated.any():
                envs.reset(options={"reset_mask": truncated})

    overrides = [*FEW, "task.max_steps=3"]
    ours = batch(2, overrides=overrides, autoreset_mode=mode)
    first = ours.reset(seed=0)[0]
    theirs = gymnasium.make_vec("mtt/Return-v0", 2, "sync", {"autoreset_mode": mode}, overrides=overrides)
    assert list(beat(ours)) == list(beat(theirs))


def test_next_step_mode_takes_gymnasiums_vector_wrappers():
    wrappers = gymnasium.wrappers.vector
    envs = wrappers.RecordEpisodeStatistics(
        wrappers.NormalizeObservation(batch(4, autoreset_mode="NextStep", render_mode=None))
    )
    envs.reset(seed=0)
    observations = np.array([envs.step(np.zeros((4, 8)))[0] for _ in range(400)])
    assert abs(observations[200:, :, 1].std() - 1) < 0.2
    assert len(envs.length_queue) >= 8 and min(envs.length_queue) > 40 and max(envs.return_queue) < 0


@pytest.mark.parametrize(
    ("name", "rewards", "observed"),
    [
        ("Smash-v0", -0.10598, 3.9066),
        ("Return-v1", -1.64741, 7.0518),
        ("Smash-v1", -0.63277, 7.0518),
        ("Serve-v0", -1.38073, 20.2205),
        ("Rally-v0", 0.01532, 219.072),
    ],
)
def test_a_released_environment_plays_as_it_did_at_b647981(name, rewards, observed):
    envs = gymnasium.make_vec(f"mtt/{name}", 4, overrides=["ball_source.launcher.count=20"])
    envs.reset(seed=1)
    steps = [envs.step(actions) for actions in np.random.default_rng(0).normal(size=(130, 4, 8))]
    assert sum(step[1].sum() for step in steps) == pytest.approx(rewards, abs=1e-3)
    assert steps[-1][0].sum() == pytest.approx(observed, rel=2e-3)


def test_the_newest_environment_has_todays_recipe_and_a_released_one_takes_what_is_typed():
    def costs(name, *overrides):
        return gymnasium.make(name, overrides=overrides).unwrapped._strokes.loop.context.config["costs"]

    assert costs("mtt/Return-v2") == mtt.load_config()["costs"]
    typed = costs("mtt/Return-v1", "costs.action_change=0.3", "task.caution=0.5")
    assert (typed["action_change"], typed["uncertainty"], typed["saturation"]) == (0.3, 0.5, 0.0)


@pytest.mark.parametrize(("typed", "bonus"), [([], 0.0), (["reward=on_table"], 2.0)])
def test_a_released_environment_gives_experiment_precise_the_reward_that_it_had(typed, bonus):
    env = gymnasium.make("mtt/Return-v1", overrides=["experiment=precise", *typed, "ball_source.launcher.count=5"])
    config = env.unwrapped._strokes.loop.context.config
    assert (config["reward"]["return_bonus"], config["ball_source"]["augment"]["skip_s"]) == (bonus, 0.3)


def test_a_released_environment_keeps_the_throws_that_experiment_precise_had():
    with gymnasium.make("mtt/Return-v1", overrides=["experiment=precise"]) as environment:
        balls = environment.unwrapped._strokes.loop.context.config["ball_source"]
    assert (balls["augment"]["shift_m"], balls["augment"]["lengthen"], balls["curriculum"]) == ([0.1, 0.15], 0.1, 8.0)
