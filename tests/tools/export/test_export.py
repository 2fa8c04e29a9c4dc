"""`mode=export`, checked under onnxruntime."""

import json
from dataclasses import replace

import numpy as np
import pytest

import mtt
from mtt_plugins.agents.ppo.agent import Ppo
from tests.conftest import QUICK, QUIET

onnxruntime = pytest.importorskip("onnxruntime")

from mtt_plugins.tools.export.networks import onnx_model  # noqa: E402
from tests.benchmarks.export import largest_differences, played_observations  # noqa: E402

SMALL = ["robot.num_arms=16", "eval.episodes=16", "ball_source.launcher.count=20", *QUIET]


def export(run, folder):
    return mtt.run_experiment([*QUIET, "mode=export", f"run={run}", f"hydra.run.dir={folder}"]).folder / "policy.onnx"


@pytest.mark.parametrize(
    "overrides",
    [
        [*QUICK, "steps=32768"],
        [*QUICK, "task=place", "agent.activation=tanh", "agent.hidden=[512]"],
        ["agent=sac", "steps=1024"],
    ],
    ids=["ppo", "ppo with tanh and a target", "sac"],
)
def test_exported_actions_equal_mtts(tmp_path, overrides):
    run = mtt.run_experiment([*SMALL, *overrides, f"hydra.run.dir={tmp_path / 'run'}"]).folder
    policy = mtt.load_policy(run)
    observations = played_observations(policy, 100)[::13]
    observations[:5] *= 100  # these meet the normaliser's clipping
    assert np.ptp(policy(observations), axis=0).min() > 1e-3
    assert max(largest_differences(policy, export(run, tmp_path / "out"), observations)) < 1e-5


def test_the_documented_rule_turns_exported_actions_into_mtts_pressures(quick_run, tmp_path):
    session = onnxruntime.InferenceSession(export(quick_run.folder, tmp_path))
    policy = mtt.load_policy(quick_run.folder)
    gain = float(session.get_modelmeta().custom_metadata_map["action_gain"])
    with mtt.StrokeLoop(policy.context) as loop:
        loop.observe()  # starts the strokes
        start = desired = loop.arm.desired.copy()
        for _ in range(20):
            (action,) = session.run(None, {"observation": loop.observe()})
            desired = np.clip(desired + 1 / (1 + np.exp(-gain * action)) - 0.5, 0, 1)
            loop.step(policy(loop.observe()))
        assert np.abs(desired - start).max() > 0.01
        np.testing.assert_allclose(desired, loop.arm.desired, atol=1e-5)


def test_the_graph_computes_a_known_value():
    layers = [(np.array([[1.0, -1.0]]), np.zeros(2)), (np.ones((2, 8)), np.arange(8.0) - 4)]
    policy = mtt.MlpPolicy(np.array([1.0]), np.array([2.0]), 3.0, layers, "relu", output_limit=5.0)
    session = onnxruntime.InferenceSession(onnx_model(policy).SerializeToString())
    (actions,) = session.run(["action"], {"observation": np.array([[2.0], [-99.0]], np.float32)})
    np.testing.assert_allclose(actions, 5 * np.tanh(np.array([[0.5], [3.0]]) + np.arange(8) - 4), atol=1e-5)


def test_the_file_describes_its_observation(quick_run, tmp_path):
    metadata = onnxruntime.InferenceSession(export(quick_run.folder, tmp_path)).get_modelmeta().custom_metadata_map
    layout = json.loads(metadata["observation"])
    assert [part["name"] for part in layout] == mtt.read_config(quick_run.folder)["observation"]
    assert layout[2] == {"name": "joint_angles", "start": 6, "size": 4}
    assert (metadata["format"], metadata["step_s"], metadata["robot"]) == ("1", "0.01", "twin")
    assert json.loads(metadata["start_deg"]) == quick_run.config["robot"]["start_deg"]
    assert (json.loads(metadata["start_pressures"]), json.loads(metadata["mount_deg"])) == ([0.5] * 8, [0, 0, 0])


@pytest.mark.parametrize(
    ("describe", "message"),
    [
        (lambda policy: None, "no plain network"),
        (lambda policy: replace(policy, activation="tanh"), "another network"),
        (lambda policy: replace(policy, layers=policy.layers[:-1]), "another network"),
    ],
)
def test_an_agent_without_a_true_description_is_not_exported(quick_run, tmp_path, monkeypatch, describe, message):
    true_description = Ppo.mlp_policy
    monkeypatch.setattr(Ppo, "mlp_policy", lambda agent: describe(true_description(agent)))
    monkeypatch.delattr(Ppo, "torch_policy")
    with pytest.raises(mtt.MttError, match=message):
        export(quick_run.folder, tmp_path)
    assert not any(tmp_path.iterdir())
