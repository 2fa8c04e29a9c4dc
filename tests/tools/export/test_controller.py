"""`controller.onnx`, played from raw sensor values under onnxruntime."""

import json
import math
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import erf

import mtt
from mtt_plugins.physics import racket_pose
from mtt_plugins.tools.export.controller import observed, session_of
from mtt_plugins.tools.export.graph import Graph
from tests.benchmarks.export import evaluations
from tests.conftest import QUICK, QUIET
from tests.helpers.odd_arms import offering, slides

SMALL = [*QUICK, "ball_source.launcher.count=10", "eval.episodes=8"]
SIZES = {"angles": 4, "speeds": 4, "pressures": 8, "ball": 9, "target": 2}


def train(folder, *overrides, plugins=()):
    return mtt.run_experiment([*SMALL, *overrides, f"hydra.run.dir={folder}/run"], plugins).folder


def export(run, folder, *overrides, plugins=()):
    return mtt.run_experiment(["mode=export", f"run={run}", *QUIET, *overrides, f"hydra.run.dir={folder}"], plugins)


def with_parts(**reads):
    parts = {name: lambda _, read=read: SimpleNamespace(size=1, read=read) for name, read in reads.items()}
    return offering(observation_parts=parts)


def in_graph_and_in_mtt(context, rows):
    """Return the observations of both, for arms and balls anywhere."""
    rng = np.random.default_rng(0)
    given = {name: rng.uniform(-1.0, 1.0, (rows, size)) for name, size in (SIZES | {"desired": 8}).items()}
    given["angles"] *= 4.0
    given["ball"] = given["ball"] * [1.0, 2.0, 0.5, 2.0, 6.0, 4.0, 200.0, 200.0, 200.0] + [0, 0, 0.5, 0, -4, 0, 0, 0, 0]
    given["ball"][0] = 0.0
    given = {name: values.astype(np.float32) for name, values in given.items()}
    graph = Graph({name: values.shape[1] for name, values in given.items()})
    observation = graph.side_by_side(list(observed(context, graph.inputs, "desired", 9)))
    (ours,) = session_of(graph.model("parts", {"out": (observation, context.observation_size)})).run(None, given)
    angles, speeds, pressures, ball, target, desired = (values.astype(float) for values in given.values())
    path, normals = (np.stack([each, each], axis=1) for each in racket_pose(angles, context.scene))
    player = mtt.Player(context)
    player.arm = mtt.ArmState(angles, speeds, pressures, desired, path, normals)
    return ours, player.observe(ball, target)


@pytest.mark.parametrize("overrides", [[], ["scene=overhead", "ball=constant"]], ids=["default", "other mount and law"])
def test_every_built_in_part_gives_mtts_values_anywhere(overrides):
    names = set(mtt.Context({}).registry.names("observation")) - {"true_ball", "arm_parameters"}
    config = mtt.load_config([*overrides, "robot=sim", f"observation=[{','.join(sorted(names))}]"])
    ours, theirs = in_graph_and_in_mtt(mtt.Context(config), 2000)
    assert np.isfinite(ours).all() and np.ptp(theirs, axis=0).min() > 0.1
    # In single precision, a rare ball lands on the other side of an edge.
    assert np.isclose(ours, theirs, rtol=1e-3, atol=1e-3).all(axis=1).mean() >= 0.999


def one_by_one(arm, ball, target):
    values = np.zeros((len(ball), 1), np.float32)
    for row, (x, y, *_) in enumerate(ball):
        if x > 0 and not y > 0:
            values[row] = max(math.exp(x), 1.5)
    return values


def test_a_third_partys_numpy_is_exported_as_it_is():
    parts = {
        "distance": lambda arm, ball, _: np.linalg.norm(ball[:, :3] - arm.racket_path[:, -1], axis=1, keepdims=True),
        "bearing": lambda arm, ball, target: np.arctan2(ball[:, :1], ball[:, 1:2]).astype(np.float32),
        "bounded": lambda arm, ball, target: np.clip(arm.speeds, -0.5, 0.5).mean(axis=1)[:, None],
        "chosen": lambda arm, ball, target: np.where((ball[:, 4:5] < -4) & (ball[:, :1] > 0), target[:, :1] ** 2, -1),
        "mixed": lambda arm, ball, target: np.hstack([arm.pressures, arm.desired]) @ np.arange(16.0)[:, None],
        "flag": lambda arm, ball, target: (ball[:, 2:3] > 0.5).astype(float),
        "one": lambda arm, ball, target: np.ones((len(ball), 1)),
        "branching": one_by_one,
    }
    config = mtt.load_config(["robot=sim", f"observation=[{','.join(parts)}]"])
    context = mtt.Context(config, registry=type(mtt.Context({}).registry)([with_parts(**parts)]))
    np.testing.assert_allclose(*in_graph_and_in_mtt(context, 200), atol=1e-4)


@pytest.mark.parametrize(
    ("read", "reason"),
    [
        (lambda arm, ball, target: erf(ball[:, :1]), "cannot be put into a graph: it uses .*erf"),
        (lambda arm, ball, target: np.diff(arm.racket_path[:, [0, -1], 0]), "cannot .* the racket's path"),
        (lambda arm, ball, target: np.random.default_rng().random((len(ball), 1)), "gives other values"),
    ],
)
def test_a_part_that_cannot_be_exported_is_named(read, reason, tmp_path, caplog):
    plugins = [with_parts(mine=read)]
    run = train(tmp_path, "observation=[ball_position,mine]", "steps=0", plugins=plugins)
    assert export(run, tmp_path / "out", plugins=plugins).summary["files"] == ["policy.onnx"]
    assert re.search(f"no controller.onnx. observation.*mine.* {reason}", caplog.text)


@pytest.mark.parametrize(
    ("overrides", "more"),
    [
        (["task=place", "agent.memory=gru", "agent.history=3"], {}),
        (["task=serve", "agent.history=2"], {}),
        (["robot=slides"], {"angles": 5, "speeds": 5, "pressures": 10, "racket": 6}),
    ],
    ids=["memory", "serve", "another arm"],
)
def test_through_the_file_the_arm_plays_the_runs_own_strokes(overrides, more, tmp_path):
    plugins = [slides(5, 10)]
    run = train(tmp_path, *overrides, "robot.num_arms=4", "agent.learning_rate=0.03", plugins=plugins)
    strokes = [
        json.loads((result.folder / "strokes.json").read_text())["strokes"]
        for result in evaluations(run, tmp_path, plugins=plugins)
    ]
    for own, through in zip(*strokes, strict=True):  # two on each arm, so the state was cleared between
        assert np.ptp(own["desired"][:30], axis=0).max() > 0.05
        np.testing.assert_allclose(through["desired"][:30], own["desired"][:30], atol=2e-3)
    inputs = json.loads((tmp_path / "export/controller.json").read_text())["inputs"]
    assert inputs == SIZES | more | {"state": inputs["state"]}


def test_the_example_loop_reproduces_the_vectors_without_mtt_or_torch(quick_run, tmp_path):
    export(quick_run, tmp_path)
    program = "import runpy, sys; sys.modules.update(mtt=None, torch=None, onnx=None); runpy.run_path(sys.argv[1])"
    command = [sys.executable, "-c", program, tmp_path / "control_loop.py"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert float(re.search(r"from mtt: (\S+)", printed)[1]) < 1e-5
    with np.load(tmp_path / "test_vectors.npz") as vectors:
        assert len(vectors["desired"]) > 50 and np.ptp(vectors["desired"], axis=0).max() > 0.01
    facts = json.loads((tmp_path / "controller.json").read_text())
    assert facts["inputs"] == SIZES | {"state": 8}
    assert (facts["start_deg"], facts["mount_deg"]) == (quick_run.config["robot"]["start_deg"], [0, 0, 0])


def test_a_real_arms_policy_is_exported_without_the_arm(quick_run, tmp_path, monkeypatch):
    monkeypatch.setattr("mtt_plugins.robots.real.arm.RealArm.connect", lambda _: pytest.fail("It connected."))
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("It started the lab."))
    assert (
        "controller.onnx" in export(quick_run, tmp_path, "experiment=virtual_lab", "ball_source=real").summary["files"]
    )
    assert "racket" not in json.loads((tmp_path / "controller.json").read_text())["inputs"]
