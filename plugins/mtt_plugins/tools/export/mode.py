"""`mode=export`: a saved policy and its normalisation as one ONNX file, for a computer without torch."""

import importlib.metadata
import json
from dataclasses import replace
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper
from onnx.reference import ReferenceEvaluator

import mtt
from mtt_plugins.tools.report.source import source_folder

FORMAT = 1
FILE_NAME = "policy.onnx"
OPSET, IR_VERSION = 13, 7  # of 2020, so that a control computer's old runtime reads the file
START_PROBES = 256  # starts of a simulated robot, which may each differ
ACTION_RULE = "desired = clip(desired + sigmoid({}action) - 0.5, 0, 1), in shares of each muscle's pressure range"


class Export:
    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        context = replace(run.context, config=run.config | {"device": "cpu"}, purpose="eval")
        saved = mtt.load_checkpoint(source_folder(run), context)
        agent: mtt.Agent = context.build("agent")
        agent.load_policy(saved["agent"])
        if (policy := agent.mlp_policy()) is None:
            raise mtt.ConfigError(
                f"{context.describe('agent')} has no plain network to export. Give a run of agent=ppo, sac or his "
                "without agent.memory, agent.history or agent.network, or implement mlp_policy() for this agent."
            )
        model = onnx_model(policy)
        _check(model, policy, agent, context)
        metadata = _metadata(context, saved["steps"])
        helper.set_model_props(model, metadata)
        run.begin()
        with mtt.atomic_write(run.folder / FILE_NAME) as file:
            file.write(model.SerializeToString())
        mtt.log.info(
            f"Policy: {run.folder / FILE_NAME} ({context.observation_size} values in, {context.num_muscles} out)"
        )
        mtt.log.info(f"Every {mtt.STEP_S * 1000:g} ms: {metadata['action_rule']}.")
        return {"file": FILE_NAME, "steps": saved["steps"]}


def onnx_model(policy: mtt.MlpPolicy) -> onnx.ModelProto:
    """Return the graph from float32 (batch, D) "observation" to (batch, muscles) "action"."""
    nodes: list[onnx.NodeProto] = []
    constants: list[onnx.TensorProto] = []

    def then(operator: str, **operands: Any) -> None:
        constants.extend(numpy_helper.from_array(np.asarray(v, np.float32), name) for name, v in operands.items())
        previous = nodes[-1].output[0] if nodes else "observation"
        nodes.append(helper.make_node(operator, [previous, *operands], [f"{operator.lower()}_{len(nodes)}"]))

    then("Sub", mean=policy.mean)
    then("Div", std=policy.std)
    then("Clip", low=-policy.clip, high=policy.clip)
    for index, (weight, bias) in enumerate(policy.layers):
        if index:
            then(policy.activation.title())
        then("Gemm", **{f"weight_{index}": weight, f"bias_{index}": bias})
    if policy.output_limit is not None:
        then("Tanh")
        then("Mul", output_limit=policy.output_limit)
    nodes[-1].output[0] = "action"

    observation, action = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", size])
        for name, size in (("observation", len(policy.mean)), ("action", len(policy.layers[-1][1])))
    )
    return helper.make_model(
        helper.make_graph(nodes, "policy", [observation], [action], constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="mtt",
        producer_version=importlib.metadata.version("mtt"),
    )


def _check(model: onnx.ModelProto, policy: mtt.MlpPolicy, agent: mtt.Agent, context: mtt.Context) -> None:
    """Refuse a graph that acts otherwise than the agent: the file may go on to drive a real arm."""
    noise = context.rng.standard_normal((256, len(policy.mean)))
    observations = (policy.mean + policy.std * noise).astype(np.float32)
    try:
        onnx.checker.check_model(model, full_check=True)
        outputs: Any = ReferenceEvaluator(model).run(None, {"observation": observations})
        same = np.allclose(outputs[0], agent.act(observations, False), rtol=1e-4, atol=1e-4)
    except (ValueError, onnx.checker.ValidationError, onnx.shape_inference.InferenceError):
        same = False
    if not same:
        raise mtt.PluginError(
            f"{context.describe('agent')} describes another network in mlp_policy() than the one that it acts with, "
            "so nothing was exported. Repair that plugin."
        )


def _metadata(context: mtt.Context, steps: int) -> dict[str, str]:
    config = context.config
    gain, paired = float(config["action"]["gain"]), context.num_muscles == 2 * context.num_joints
    layout, start = [], 0
    for name, part in zip(config["observation"], context.observation_parts, strict=True):
        layout.append({"name": name, "start": start, "size": part.size})
        start += part.size
    return {
        "format": str(FORMAT),
        "observation": json.dumps(layout),
        "units": "SI; world frame at the table top's centre, x across, y to the opponent, z up; pressures in [0, 1]",
        "muscles": "2j is the agonist of joint j, 2j + 1 its antagonist" if paired else "in the robot's own order",
        "num_joints": str(context.num_joints),
        "num_muscles": str(context.num_muscles),
        "action_gain": str(gain),
        "action_rule": ACTION_RULE.format("" if gain == 1 else f"{gain} * "),
        **{name: json.dumps(np.round(values, 4).tolist()) for name, values in _start(context).items()},
        "mount_deg": json.dumps(context.scene.mount_deg),
        "shoulder_m": json.dumps(context.scene.shoulder),
        "step_s": str(mtt.STEP_S),
        "task": config["task"]["name"],
        "robot": config["robot"]["name"],
        "steps": str(steps),
    }


def _start(context: mtt.Context) -> dict[str, Any]:
    """Return the posture and the desired pressures that the policy's strokes began from, on average."""
    settings, robot = context.config["robot"], context.build("robot")
    if robot.realtime:  # its controller finds the pressures that hold the posture, around this mean
        start = settings.get("start", {})
        posture, pressure = start.get("angles_deg") or settings.get("start_deg"), start.get("pressure")
        known = {"start_deg": posture, "start_pressures": pressure and [pressure] * robot.num_muscles}
        return {name: values for name, values in known.items() if values is not None}
    with robot:
        arms = np.arange(robot.num_arms)
        starts = [robot.reset(arms).copy() for _ in range(-(-START_PROBES // len(arms)))]
    angles, desired = (np.concatenate(rows) for rows in zip(*((s.angles, s.desired) for s in starts), strict=True))
    return {"start_deg": settings.get("start_deg") or np.degrees(angles.mean(0)), "start_pressures": desired.mean(0)}
