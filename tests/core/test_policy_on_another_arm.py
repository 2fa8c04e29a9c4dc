"""A policy's gain and start posture go with it to any arm, or the mismatch is named."""

from dataclasses import replace

import gymnasium
import pytest

import mtt
from tests.conftest import QUIET


@pytest.mark.parametrize("robot", ["sim", "mujoco", "pamy2", "o80"])
@pytest.mark.parametrize("how", ["run", "resume", "init"])
def test_another_arm_gets_the_policys_gain_and_posture(how, robot, quick_run):
    own, config = mtt.read_config(quick_run.folder), mtt.load_config([f"{how}={quick_run.folder}", f"robot={robot}"])
    assert config["action"]["gain"] == own["action"]["gain"] != 1.0
    assert config["robot"]["start_deg"] == own["robot"]["start_deg"]


def evaluate(run, folder, *overrides, plugins=()):
    overrides = ["mode=eval", f"run={run.folder}", *overrides, "eval.episodes=1", *QUIET, f"hydra.run.dir={folder}"]
    return mtt.run_experiment(overrides, plugins)


def test_what_the_command_sets_wins_and_is_named(quick_run, tmp_path, caplog):
    evaluate(quick_run, tmp_path, "robot=sim", "action.gain=0.9", "robot.start_deg=[0,-20,0,0]")
    assert mtt.read_config(tmp_path)["action"]["gain"] == 0.9
    assert "this run has 0.9" in caplog.text and "starts at [0.0,-20.0,0.0,0.0]" in caplog.text


class Fixed:
    """Offers a robot that has no key for its start posture."""

    def __init__(self, start):
        self._config = mtt.load_config(["robot=sim", "robot.num_arms=4", f"robot.start_deg={start}"])

    def build(self, context: mtt.Context):
        return replace(context, config=self._config).build("robot")

    @mtt.hookimpl
    def mtt_robots(self):
        return {"fixed": self.build}


@pytest.mark.parametrize(("start", "named"), [([0, -45, -2, -1], False), ([0, -35, -4, 0], True)])
def test_a_robot_that_cannot_take_the_posture_is_named_if_it_starts_elsewhere(
    start, named, quick_run, tmp_path, caplog
):
    evaluate(quick_run, tmp_path, "robot=fixed", plugins=[Fixed(start)])
    assert ("trained from the start posture" in caplog.text) == named


@pytest.mark.parametrize(
    ("version", "overrides", "robot"),
    [(0, [], "sim"), (1, [], "twin"), (0, ["robot=twin"], "twin"), (0, ["experiment=precise"], "sim")],
)
def test_each_version_of_the_environments_keeps_its_arm(version, overrides, robot):
    config = gymnasium.make(f"mtt/Smash-v{version}", overrides=overrides).unwrapped._strokes.loop.context.config
    assert config["robot"]["name"] == robot and (config["action"]["gain"] == 1.0) == (robot == "sim")


def test_the_first_default_observation_stays_with_its_policies_and_environments(quick_run, tmp_path):
    first = mtt.read_config(quick_run.folder)["observation"][:-2]
    text = (quick_run.folder / "config.yaml").read_text()
    (tmp_path / "config.yaml").write_text(text.replace("- racket_normal\n- intercept\n", ""))
    assert mtt.load_config([f"init={tmp_path}"])["observation"] == first
    assert "target" in mtt.load_config([f"init={tmp_path}", "task=place"])["observation"]
    for name, more, size in (("v0", [], 30), ("v0", ["experiment=paper"], 22), ("v1", [], 43)):
        environment = gymnasium.make(f"mtt/Return-{name}", overrides=["ball_source.launcher.count=5", *more])
        assert environment.observation_space.shape == (size,)
