"""`experiment=new_arm`: its count of robot time, its resuming, and how little it needs to know of the arm."""

import csv
import json
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import torch
import yaml

import mtt
from mtt_plugins.recordings.arm_log import read_arm_logs
from mtt_plugins.tools.identify.fitting import FitSettings, Fitter
from mtt_plugins.tools.identify.prediction import Replay, Simulator
from tests.conftest import QUIET

SMALL = [
    *("experiment=new_arm", "mode.robot_minutes=0.6", "mode.exploring_share=0.3", "mode.rounds=2", "steps=6144"),
    *("mode.fit.iterations=1", "mode.fit.max_pieces=4", "mode.fit.residual=false", "mode.simulator.num_arms=16"),
    *("agent.batch_steps=1024", "eval.episodes=4", "robot.num_arms=1", "ball_source.launcher.count=20", *QUIET),
]


class Unplugged(BaseException):
    """Stands for a kill in mid-stroke."""


class Backend:
    """A plugin with a robot that mtt has never seen. It shows the robot interface and nothing else, and counts use."""

    def __init__(self, realtime=False, unplug_at_step=None, raised_m=0.0):
        self.realtime, self.unplug_at_step, self.raised_m = realtime, unplug_at_step, raised_m
        self.steps = self.resets = 0
        self.checkpoint_when_unplugged = None

    @mtt.hookimpl
    def mtt_robots(self):
        return {"sealed": self.build}

    def build(self, context: mtt.Context, **settings):
        hidden = mtt.load_config(
            ["robot=sim", "robot.num_arms=1", "robot.arm.fill_rate=3.0", "robot.start_deg=[8,-28,-10,0]"]
        )
        hidden["robot"]["joints"]["agonist_gain"][2] = 2.6  # 1.8 in the fit's start, and 1.6 in the twin
        hidden["scene"]["shoulder"][2] += self.raised_m
        inner, plugin = replace(context, config=hidden).build("robot"), self
        # A simulated robot is built again for the evaluation, which does not count.
        counts = int(context.purpose != "holdout")

        class Sealed(mtt.Robot):
            num_arms, realtime, connected = 1, plugin.realtime, False

            def connect(self):
                self.connected = True

            def disconnect(self):
                self.connected = False

            def reset(self, arms):
                assert self.connected
                plugin.resets += counts
                return inner.reset(arms)

            def step(self, desired):
                assert self.connected
                plugin.steps += counts
                if plugin.steps == plugin.unplug_at_step:
                    plugin.checkpoint_when_unplugged = (plugin.folder / "checkpoint.pt").read_bytes()
                    raise Unplugged
                return inner.step(desired)

        return Sealed()

    def run(self, folder, *overrides):
        self.folder = folder
        return mtt.run_experiment([*SMALL, "robot.name=sealed", *overrides, f"hydra.run.dir={folder}"], [self])


def rounds(folder):
    lines = [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]
    return [{key: value for key, value in line.items() if key != "wall_seconds"} for line in lines]


def weights(folder):
    return torch.load(folder / "checkpoint.pt", weights_only=True)["agent"]["policy"]["network.layers.0.weight"]


def fitted(folder):
    return yaml.safe_load((folder / "conf" / "robot" / "fitted.yaml").read_text().replace(str(folder), ""))


@pytest.fixture(scope="module")
def sealed(tmp_path_factory):
    backend = Backend()
    return backend, backend.run(tmp_path_factory.mktemp("sealed"), "mode.fit.iterations=6", "report.enabled=true")


def test_robot_minutes_count_every_use_of_the_arm_and_keep_to_the_budget(sealed):
    backend, result = sealed
    summary, logs = result.summary, read_arm_logs(result.folder)
    assert (summary["steps"], summary["episodes"]) == (backend.steps, backend.resets)
    assert summary["robot_minutes"] == pytest.approx((0.01 * backend.steps + 3 * backend.resets) / 60)
    assert 0.6 - 7 / 60 < summary["robot_minutes"] <= 0.6  # no room is left for a stroke of the greatest length
    assert summary["simulator_steps"] == 6144 and len(logs) == backend.resets
    minutes = [line["robot_minutes"] for line in rounds(result.folder)]
    assert len(minutes) == 3 and minutes == sorted(set(minutes)) and minutes[-1] == summary["robot_minutes"]


def test_the_simulator_is_fitted_to_what_the_arm_did_and_not_to_its_config(sealed):
    """The run's `robot` section holds the values of robot=twin, which the sealed arm does not have."""
    _, result = sealed
    assert fitted(result.folder)["joints"]["agonist_gain"][2] > 2.0
    np.testing.assert_allclose(fitted(result.folder)["start_deg"], [8, -28, -10, 0], atol=1.5)
    context, before = mtt.Context(result.config), result.config["mode"]["simulator"]
    replay, unfitted = Replay(read_arm_logs(result.folder), context), Fitter(context, before, FitSettings(False, 1, 1))
    after = Simulator(mtt.load_checkpoint(result.folder, context)["new_arm"]["own"]["_simulator"])
    assert replay.open_loop_errors(after)["angle_deg"] < 0.5 * replay.open_loop_errors(unfitted.unfitted)["angle_deg"]
    assert (result.folder / "arm_fit.png").exists() and (result.folder / "figures" / "learning_curve.png").exists()


def test_an_arm_that_stands_elsewhere_than_the_scene_says_is_pointed_out(tmp_path, capsys):
    Backend(raised_m=0.1).run(tmp_path, "mode.rounds=1", "mode.robot_minutes=0.25")
    assert "Warning: The robot's racket is 0.10 m from" in capsys.readouterr().out


@pytest.mark.long
def test_a_real_stroke_that_a_kill_cuts_short_is_still_counted(tmp_path, capsys):
    backend = Backend(realtime=True, unplug_at_step=250)
    with pytest.raises(Unplugged):
        backend.run(tmp_path)
    (tmp_path / "checkpoint.pt").write_bytes(backend.checkpoint_when_unplugged)  # a kill saves nothing on its way out

    summary = mtt.run_experiment([f"resume={tmp_path}"], [backend]).summary

    assert summary["episodes"] == backend.resets - summary["eval"]["episodes"] == len(read_arm_logs(tmp_path)) + 1
    traced = json.loads((tmp_path / "strokes.json").read_text())["strokes"]
    evaluation_steps = sum(len(stroke["angles"]) for stroke in traced)
    assert summary["steps"] == backend.steps - evaluation_steps + 150  # the second stroke's 50 steps count as 200
    assert summary["robot_minutes"] <= 0.6
    assert "robot's racket" not in capsys.readouterr().out


@pytest.mark.long
def test_a_killed_run_on_the_mujoco_arm_resumes_to_the_same_result(tmp_path):
    pytest.importorskip("mujoco")
    overrides, folder = [*SMALL, "robot=mujoco", "robot.variant=1", "steps=61440"], tmp_path / "killed"
    overrides += ["mode.fit.residual=true", "mode.fit.members=2", "mode.fit.updates=3"]
    process = subprocess.Popen([sys.executable, "-m", "mtt", *overrides, f"hydra.run.dir={folder}"])
    while process.poll() is None and not (folder / "metrics.jsonl").exists():
        time.sleep(0.005)
    time.sleep(0.1)
    process.kill()
    assert process.wait() == -signal.SIGKILL and not (folder / "summary.json").exists()

    resumed = mtt.run_experiment([f"resume={folder}"])

    left_alone = mtt.run_experiment([*overrides, f"hydra.run.dir={tmp_path / 'alone'}"])
    assert torch.equal(weights(folder), weights(left_alone.folder))
    assert rounds(folder) == rounds(left_alone.folder) and fitted(folder) == fitted(left_alone.folder)
    for key in ("steps", "episodes", "robot_minutes", "eval"):
        assert resumed.summary[key] == left_alone.summary[key]
    assert len(read_arm_logs(folder)) == resumed.summary["episodes"]


@pytest.mark.long
def test_a_finished_run_is_evaluated_like_any_other_and_goes_on_with_more_rounds(tmp_path):
    first = mtt.run_experiment([*SMALL, "mode.rounds=0", "mode.robot_minutes=0.2", f"hydra.run.dir={tmp_path / 'a'}"])
    again = mtt.run_experiment(["mode=eval", f"run={first.folder}", f"hydra.run.dir={tmp_path / 'b'}"])
    assert again.summary["robot_minutes"] == first.summary["robot_minutes"] == pytest.approx(10 / 60)
    longer = mtt.run_experiment([f"resume={first.folder}", "mode.rounds=1", "mode.robot_minutes=0.5", "steps=8192"])
    assert longer.summary["robot_minutes"] > 0.35 and longer.summary["simulator_steps"] == 8192


def test_no_throw_of_the_evaluation_is_played_before_it(tmp_path, monkeypatch):
    played, step = {"train": set(), "holdout": set()}, mtt.StrokeLoop.step

    def noting_throws(loop, action, **more):
        transition, strokes = step(loop, action, **more)
        played[loop.context.purpose].update(strokes.outcome.throws if strokes else ())
        return transition, strokes

    monkeypatch.setattr(mtt.StrokeLoop, "step", noting_throws)
    result = mtt.run_experiment([*SMALL, "steps=20480", f"hydra.run.dir={tmp_path}"])
    with (tmp_path / "episodes.csv").open(newline="") as file:
        assert {row["throw"] for row in csv.DictReader(file)} == played["holdout"]
    assert result.summary["held_out"] and len(played["train"]) == 16 and not played["train"] & played["holdout"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("mode.robot_minutes=0", "mode.robot_minutes"),
        ("mode.simulator.name=sim", "only twin, learned and sim_residual can be fitted"),
        ("mode.simulator.arm.fill_rate=-1", "fill_rate"),
        ("mode.throws=my_throws", "ball_source.path"),
        ("agent.clip=-1", "agent.clip"),
    ],
)
def test_a_mistake_is_named_before_the_arm_moves(override, message, tmp_path):
    backend = Backend()
    with pytest.raises(mtt.ConfigError, match=message):
        backend.run(tmp_path, override)
    assert backend.resets == 0 and not (tmp_path / "config.yaml").exists()


@pytest.mark.parametrize(
    ("typed", "rate"),
    [([], 4e-3), (["agent=sac"], 1e-3), (["agent.learning_rate=0.02"], 0.02), (["mode=train"], 0.011)],
)
def test_only_ppo_on_a_new_arm_gets_the_lower_rate(typed, rate):
    assert mtt.load_config(["experiment=new_arm", *typed])["agent"]["learning_rate"] == rate
