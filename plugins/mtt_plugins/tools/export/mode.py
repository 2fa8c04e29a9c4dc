"""`mode=export`: a saved policy as ONNX files, for a computer without mtt or torch."""

import importlib.resources
import io
import json
from dataclasses import replace
from typing import Any

import numpy as np
import onnx
from onnx import helper

import mtt
from mtt_plugins.tools.export.controller import controller_model, session_of
from mtt_plugins.tools.export.networks import from_torch, onnx_model
from mtt_plugins.tools.export.rehearsal import rehearse
from mtt_plugins.tools.report.source import source_folder

FORMAT = 1
POLICY, CONTROLLER, EXAMPLE = "policy.onnx", "controller.onnx", "control_loop.py"
ACTION_RULE = "desired = clip(desired + sigmoid({}action) - 0.5, 0, 1), in shares of each muscle's pressure range"


class Export:
    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        context = replace(run.context, config=run.config | {"device": "cpu"}, purpose="eval")
        saved = mtt.load_checkpoint(source_folder(run), context)
        agent: mtt.Agent = context.build("agent")
        agent.load_policy(saved["agent"])
        facts, files = _facts(context, saved["steps"]), {}
        if (plain := agent.mlp_policy()) is not None:
            network = onnx_model(plain)
            _check(network, plain, agent, context)
            files[POLICY] = _labelled(network, facts | _rules(context))
        elif (module := agent.torch_policy()) is not None:
            network = from_torch(module, context)
        else:
            raise mtt.ConfigError(
                f"{context.describe('agent')} has no plain network to export. Give a run of agent=ppo, sac or his, "
                "or implement mlp_policy() or torch_policy() for this agent."
            )
        try:
            files |= _controller_files(context, agent, network, facts)
        except mtt.MttError as error:
            if not files:
                raise
            mtt.log.warning(f"Only {POLICY} is written, and no {CONTROLLER}. {error}")
        run.begin()
        for name, content in files.items():
            with mtt.atomic_write(run.folder / name) as file:
                file.write(content)
        if POLICY in files:
            sizes = f"{context.observation_size} values in, {context.num_muscles} out"
            mtt.log.info(f"The network alone: {run.folder / POLICY} ({sizes})")
        if CONTROLLER in files:
            mtt.log.info(f"Sensor values in, desired pressures out: {run.folder / CONTROLLER}")
            mtt.log.info(f"Try it with: python {run.folder / EXAMPLE}")
        return {"file": next(iter(files)), "files": list(files), "steps": saved["steps"]}


def _controller_files(
    context: mtt.Context, agent: mtt.Agent, network: onnx.ModelProto, facts: dict[str, Any]
) -> dict[str, bytes]:
    if "start_pressures" not in facts:
        raise mtt.ConfigError(
            f"{context.describe('robot')} states no start pressures. Add robot=NAME with a simulator of that arm."
        )
    mtt.log.info(f"Playing a simulated stroke, to check {CONTROLLER} against it.")
    start = np.array(facts["start_pressures"])
    stroke, vectors = rehearse(context, agent, start), io.BytesIO()
    model = controller_model(context, network, start, stroke)
    np.savez(vectors, **stroke.sensors, desired=stroke.desired)  # type: ignore[arg-type]
    inputs = {given.name: given.type.tensor_type.shape.dim[1].dim_value for given in model.graph.input}
    facts = facts | {"inputs": inputs, "target_m": context.config["task"].get("target")}
    return {
        CONTROLLER: _labelled(model, facts),
        "controller.json": json.dumps(facts, indent=2).encode() + b"\n",
        "test_vectors.npz": vectors.getvalue(),
        EXAMPLE: (importlib.resources.files(__package__) / EXAMPLE).read_bytes(),
    }


def _labelled(model: onnx.ModelProto, facts: dict[str, Any]) -> bytes:
    helper.set_model_props(model, {key: v if isinstance(v, str) else json.dumps(v) for key, v in facts.items()})
    return model.SerializeToString()


def _check(model: onnx.ModelProto, policy: mtt.MlpPolicy, agent: mtt.Agent, context: mtt.Context) -> None:
    """Refuse a graph that acts otherwise than the agent: the file may go on to drive a real arm."""
    noise = context.rng.standard_normal((256, len(policy.mean)))
    observations = (policy.mean + policy.std * noise).astype(np.float32)
    try:
        onnx.checker.check_model(model, full_check=True)
        (actions,) = session_of(model).run(None, {"observation": observations})
        same = np.allclose(actions, agent.act(observations, False), rtol=1e-4, atol=1e-4)
    except (ValueError, onnx.checker.ValidationError, onnx.shape_inference.InferenceError):
        same = False
    if not same:
        raise mtt.PluginError(
            f"{context.describe('agent')} describes another network in mlp_policy() than the one that it acts with, "
            "so nothing was exported. Repair that plugin."
        )


def _facts(context: mtt.Context, steps: int) -> dict[str, Any]:
    """Return what the user of either file must know."""
    paired = context.num_muscles == 2 * context.num_joints
    start = zip(("start_deg", "start_pressures"), mtt.start_of(context), strict=True)
    return {
        "format": FORMAT,
        "units": "SI; world frame at the table top's centre, x across, y to the opponent, z up; pressures in [0, 1]",
        "muscles": "2j is the agonist of joint j, 2j + 1 its antagonist" if paired else "in the robot's own order",
        "num_joints": context.num_joints,
        "num_muscles": context.num_muscles,
        **{name: np.round(values, 4).tolist() for name, values in start if values is not None},
        "mount_deg": context.scene.mount_deg,
        "shoulder_m": context.scene.shoulder,
        "step_s": mtt.STEP_S,
        "task": context.config["task"]["name"],
        "robot": context.config["robot"]["name"],
        "steps": steps,
    }


def _rules(context: mtt.Context) -> dict[str, Any]:
    """Return what the user of the network alone must do around it."""
    gain, layout, start = float(context.config["action"]["gain"]), [], 0
    for name, part in zip(context.config["observation"], context.observation_parts, strict=True):
        layout.append({"name": name, "start": start, "size": part.size})
        start += part.size
    rule = ACTION_RULE.format("" if gain == 1 else f"{gain} * ")
    return {"observation": layout, "action_gain": gain, "action_rule": rule}
