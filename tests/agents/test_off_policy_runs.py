import json

import numpy as np
import pytest
import torch

import mtt
from mtt_plugins.agents.sac.agent import Sac
from mtt_plugins.robots.real.arm import RealArm
from tests.conftest import QUIET
from tests.helpers.mock_lab import MockArm

QUICK = ["agent.warmup_steps=300", "agent.updates_per_step=0.1", "agent.buffer_size=1500", "agent.final_rate_share=1"]
QUICK += ["eval.episodes=2", "ball_source.launcher.count=20", *QUIET]


def train(folder, *overrides, plugins=()):
    return mtt.run_experiment([*QUICK, *overrides, f"hydra.run.dir={folder}"], plugins)


def saved_agent(folder):
    return mtt.load_checkpoint(folder, mtt.Context(mtt.read_config(folder)))["agent"]


def metrics(folder):
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


@pytest.mark.parametrize(("agent", "arms"), [("sac", 1), ("his", 1), ("his", 5)])
def test_a_resumed_run_equals_one_that_never_stopped(tmp_path, agent, arms):
    settings = [f"agent={agent}", f"robot.num_arms={arms}", "agent.updates_per_step=0.03"]
    whole = train(tmp_path / "whole", *settings, "steps=2000").folder
    updates = metrics(whole)
    halfway = updates[len(updates) // 2]
    assert 0 < halfway["agent/updates"] < updates[-1]["agent/updates"]
    parts = train(tmp_path / "parts", *settings, f"steps={halfway['steps']}").folder
    mtt.run_experiment([f"resume={parts}", "steps=2000"])
    for part in ("policy", "average_policy", "critics", "target_critics", "buffer"):
        np.testing.assert_equal(as_arrays(saved_agent(parts)[part]), as_arrays(saved_agent(whole)[part]))


def as_arrays(tree):
    if isinstance(tree, dict):
        return {key: as_arrays(value) for key, value in tree.items()}
    return [as_arrays(value) for value in tree] if isinstance(tree, list) else np.asarray(tree)


def test_virtual_balls_add_data_but_neither_steps_nor_updates(tmp_path):
    settings = ["robot.num_arms=1", "steps=600", "reward=sparse", "agent.buffer_size=10000", "agent.warmup_steps=0"]
    sac = metrics(train(tmp_path / "sac", "agent=sac", *settings).folder)[0]
    his = metrics(train(tmp_path / "his", "agent=his", "agent.kept_per_step=3", *settings).folder)[0]
    for line, per_step in ((sac, 1), (his, 4)):
        assert line["agent/buffer_size"] == per_step * line["steps"]
        assert line["agent/updates"] == int(0.1 * line["steps"])


def test_a_saved_policy_is_evaluated_and_starts_a_new_run(tmp_path):
    first = train(tmp_path / "first", "agent=his", "robot.num_arms=1", "steps=800", "task=place").folder
    evaluation = mtt.run_experiment(["mode=eval", f"run={first}", f"hydra.run.dir={tmp_path / 'eval'}"])
    assert evaluation.summary["steps"] == 800
    settings = ["agent=his", "robot.num_arms=1", "steps=200", "task=place", f"init={first}"]
    second = train(tmp_path / "second", *settings).folder
    for part in ("policy", "average_policy"):
        assert torch.equal(saved_agent(second)[part]["0.weight"], saved_agent(first)[part]["0.weight"])
    with pytest.raises(mtt.ConfigError, match=r"agent.action_limit=\d"):
        train(tmp_path / "third", *settings, "agent.action_limit=7")


class InRealTime:
    """Offers the simulated arm and balls as if they were real."""

    @mtt.hookimpl
    def mtt_robots(self):
        def build(context, num_arms):
            robot = context.build("robot", mtt.load_config(["robot=sim", f"robot.num_arms={num_arms}"])["robot"])
            robot.realtime = True
            return robot

        return {"timed": build}

    @mtt.hookimpl
    def mtt_ball_sources(self):
        def build(context, launcher):
            balls = context.build(
                "ball_source", mtt.load_config({"ball_source.launcher.count": launcher["count"]})["ball_source"]
            )
            balls.realtime = True
            return balls

        return {"live": build}


def test_live_balls_get_virtual_ones_beside_them(tmp_path):
    settings = ["agent=his", "robot.name=timed", "robot.num_arms=1", "ball_source.name=live", "steps=600"]
    lines = metrics(train(tmp_path, *settings, "agent.kept_per_step=1", plugins=[InRealTime()]).folder)
    assert lines[-1]["agent/updates"] > 0
    assert [line["agent/buffer_size"] for line in lines] == [2 * line["steps"] for line in lines]


def note_calls(monkeypatch, owner, name, calls):
    method = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(name) or method(*arguments))


@pytest.mark.parametrize(("agent", "rows_per_step"), [(["agent=sac"], 1), (["agent=his", "agent.kept_per_step=2"], 3)])
def test_a_real_arm_rests_while_it_learns_and_resumes_with_its_buffer(tmp_path, monkeypatch, agent, rows_per_step):
    calls, folder = [], tmp_path / "run"
    for owner, name in ((RealArm, "step"), (RealArm, "rest"), (Sac, "learn")):
        note_calls(monkeypatch, owner, name, calls)
    patient = ["robot.safety.silence_s=5", "robot.safety.deadline_s=5", "robot.safety.ramp_s=0.1"]
    short = ["task.max_steps=10", "agent.batch_steps=5", "agent.warmup_steps=10", "eval.episodes=1", "steps=20"]
    with MockArm(tmp_path) as arm:
        train(folder, *arm.overrides, *patient, *agent, *short)
        assert calls[:25] == ["rest", *2 * [*10 * ["step"], "rest", "learn"]]
        before = saved_agent(folder)["buffer"]["rows"]
        mtt.run_experiment([f"resume={folder}", "steps=30"])
    assert len(before) == 20 * rows_per_step
    np.testing.assert_array_equal(saved_agent(folder)["buffer"]["rows"][: len(before)], before)
    progress = [(line["agent/buffer_size"], line["agent/updates"]) for line in metrics(folder)]
    assert progress == [(10 * rows_per_step, 0), (20 * rows_per_step, 1), (30 * rows_per_step, 2)]  # no second warm-up


def test_other_throws_than_the_runs_own_are_refused(tmp_path):
    with pytest.raises(mtt.ConfigError, match="only for live balls"):
        train(tmp_path / "run", "agent=his", f"agent.throws={tmp_path}")
