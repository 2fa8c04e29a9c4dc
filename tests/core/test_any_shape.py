"""Everything follows a robot's own number of joints and muscles."""

import json

import gymnasium
import numpy as np
import onnxruntime
import pytest

import mtt
from mtt import conformance
from tests.helpers.odd_arms import Slides, offering, slides

SMALL = ["robot=slides", "steps=1200", "eval.episodes=4", "ball_source.launcher.count=10", "wandb.mode=disabled"]


@pytest.mark.parametrize(
    ("joints", "muscles", "agent"), [(5, 10, "ppo"), (5, 10, "sac"), (3, 6, "ppo"), (3, 6, "sac"), (3, 7, "his")]
)
def test_it_trains_and_gets_its_report_video_and_onnx_file(joints, muscles, agent, tmp_path):
    def run(name, *overrides):
        overrides = [*overrides, f"hydra.run.dir={tmp_path / name}"]
        return mtt.run_experiment(overrides, plugins=[slides(joints, muscles)]).folder

    trained = run("trained", *SMALL, f"agent={agent}", "agent.hidden=[8,8]")
    stroke = json.loads((trained / "strokes.json").read_text())["strokes"][0]
    assert [np.shape(stroke[key])[1:] for key in ("angles", "pressures", "links")] == [(joints,), (muscles,), (2, 3)]
    assert (trained / "report.html").stat().st_size > 10_000
    video = run("video", "mode=render", f"run={trained}", "mode.strokes=1", "mode.width=320", "mode.speed=4")
    assert (video / "strokes.webm").stat().st_size > 1000

    policy = mtt.load_policy(trained)  # the checkpoint knows the shape, so the robot's package is not needed
    observation = np.random.default_rng(0).normal(size=(3, 6 + 2 * joints + 2 * muscles)).astype(np.float32)
    observation = np.resize(observation, (3, policy.context.observation_size))
    session = onnxruntime.InferenceSession(run("exported", "mode=export", f"run={trained}") / "policy.onnx")
    inputs = {"observation": observation, "desired": np.full((3, muscles), 0.5, dtype=np.float32)}
    action = session.run(["action"], {given.name: inputs[given.name] for given in session.get_inputs()})[0]
    assert action.shape == (3, muscles)
    np.testing.assert_allclose(action, policy(observation), atol=1e-4)

    with pytest.raises(mtt.ConfigError, match=f"robot=sim has 4 joints and 8 muscles, .* has {joints} and {muscles}"):
        run("refused", "mode=eval", f"run={trained}", "robot=sim")


def test_gymnasiums_spaces_follow_it():
    overrides = ["robot=slides", "observation=[joint_angles,pressures]", "ball_source.launcher.count=10"]
    env = gymnasium.make("mtt/Return-v0", overrides=overrides, plugins=[slides(5, 10)])
    assert (env.observation_space.shape, env.action_space.shape) == ((15,), (10,))
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[0].shape == (15,)


def test_it_conforms():
    assert conformance.check("robot", "slides", plugins=[slides(5, 10)]) is None


def test_a_robot_that_does_not_state_its_shape_is_told_how_to(tmp_path):
    def silent():
        robot = Slides(5, 10)
        del robot.num_joints
        return robot

    with pytest.raises(mtt.PluginError, match=r"gave 5 angles for each arm, but its num_joints is 4. Set that"):
        mtt.run_experiment([*SMALL, f"hydra.run.dir={tmp_path}"], plugins=[offering(robots={"slides": silent})])
