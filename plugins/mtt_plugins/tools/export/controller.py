"""`controller.onnx`: sensor values in, desired pressures out.

The state holds the desired pressures less the start pressures, and then the policy's memory. So zeros begin a stroke.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import onnx
import onnxruntime

import mtt
from mtt import Floats
from mtt_plugins.physics.kinematics import arm_geometry, racket_at, turns
from mtt_plugins.tools.export.graph import Graph, sources
from mtt_plugins.tools.export.rehearsal import Rehearsal
from mtt_plugins.tools.export.symbols import Record, symbols
from mtt_plugins.tools.export.tracing import traced

SAME_OBSERVATION, SAME_PRESSURE = 1e-3, 1e-4  # far above the rounding of single precision
_EARLIER = "earlier"  # the racket's path before the end of the step, which no input gives
_ADVICE = "docs/guides/deployment.md says what a part may use."


def controller_model(
    context: mtt.Context, network: onnx.ModelProto, start_pressures: Floats, stroke: Rehearsal
) -> onnx.ModelProto:
    """Return the graph around `network`, once it has done all through `stroke` what mtt did."""
    muscles, memory_size = context.num_muscles, stroke.memory.shape[1]
    sizes = {name: values.shape[1] for name, values in stroke.sensors.items()}
    racket = {"racket": sizes.pop("racket")} if "racket" in sizes else {}
    graph = Graph(sizes | {"state": muscles + memory_size} | racket)
    change, *memory = graph.split("state", [muscles, memory_size]) if memory_size else ["state"]
    desired = graph.add("Add", change, start_pressures)

    observation = graph.side_by_side(list(observed(context, graph.inputs, desired, stroke.ball_size)))
    action, *next_memory = graph.include(
        network, dict(zip(["observation", "memory"], [observation, *memory], strict=False))
    )
    moved = graph.add("Tanh", graph.add("Mul", action, 0.5 * context.config["action"]["gain"]))
    desired = graph.add("Clip", graph.add("Add", desired, graph.add("Mul", moved, 0.5)), 0.0, 1.0)
    state = graph.add("Concat", graph.add("Sub", desired, start_pressures), *next_memory, axis=1)

    outputs = {"desired": (desired, muscles), "next_state": (state, muscles + memory_size)}
    with_observation = graph.model("check", outputs | {"observation": (observation, context.observation_size)})
    _check(with_observation, context, start_pressures, stroke)
    return graph.model("controller", outputs)


def observed(context: mtt.Context, inputs: Mapping[str, int], desired: str, ball_size: int) -> Iterator[Any]:
    """Yield the values of the observation, by running each part on symbols for the inputs."""
    record = Record()
    given = {name: record.columns(name, size) for name, size in inputs.items()}
    if "racket" not in given:
        angles = symbols([traced(turns)(0, given["angles"])])
        pose = traced(racket_at)(0, symbols([np.sin(angles), np.cos(angles)]), arm_geometry(context.scene))
        given["racket"] = symbols([pose])
    path = np.stack([record.columns(_EARLIER, 6), given["racket"]], axis=1)
    joints, pressures = (given["angles"], given["speeds"]), record.columns(desired, context.num_muscles)
    arm = mtt.ArmState(*joints, given["pressures"], pressures, path[..., :3], path[..., 3:])
    for name, part in zip(context.config["observation"], context.observation_parts, strict=True):
        ball = given["ball"][:, : ball_size if getattr(part, "wants_spin", False) else 6]
        try:
            read = symbols(traced(part.read)(arm, ball, given["target"])).reshape(part.size)
            values = [value if hasattr(value, "operands") else float(value) for value in read]
            if any(each.operator == "Column" and each.operands[0] == _EARLIER for each in sources(values)):
                raise TypeError("it reads the racket's path within the step, and the file knows only its end")
        except Exception as error:
            reason = " ".join(str(error).split()[:30]).rstrip(".")
            raise mtt.PluginError(
                f"{context.registry.describe('observation', name)} cannot be put into a graph: {reason}. {_ADVICE}"
            ) from error
        yield from values


def session_of(model: onnx.ModelProto) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    return onnxruntime.InferenceSession(model.SerializeToString(), options, providers=["CPUExecutionProvider"])


def _check(model: onnx.ModelProto, context: mtt.Context, start_pressures: Floats, stroke: Rehearsal) -> None:
    """The file may go on to drive a real arm. Each step starts from mtt's state, so that no rounding adds up."""
    after = np.hstack([stroke.desired - start_pressures, stroke.memory], dtype=np.float32)
    before = np.vstack([np.zeros_like(after[:1]), after[:-1]])
    try:
        desired, state, observation = session_of(model).run(None, stroke.sensors | {"state": before})
    except Exception as error:  # onnxruntime's own have no common base
        raise mtt.PluginError(
            f"onnxruntime cannot run the network of {context.describe('agent')}: {str(error).strip()[-160:]} "
            "Write it so that torch's tracer leaves the batch's size open."
        ) from error
    agrees = np.isclose(observation, stroke.observation, rtol=SAME_OBSERVATION, atol=SAME_OBSERVATION).all(axis=0)
    owners = np.repeat(context.config["observation"], [part.size for part in context.observation_parts])
    if not agrees.all():
        raise mtt.PluginError(
            f"{context.registry.describe('observation', str(owners[~agrees][0]))} gives other values in the graph than "
            f"in mtt, perhaps because it keeps a state or draws random numbers. {_ADVICE}"
        )
    if not (np.allclose(desired, stroke.desired, 0.0, SAME_PRESSURE) and np.allclose(state, after, 1e-2, 1e-2)):
        raise mtt.PluginError(
            f"{context.describe('agent')} describes another network for export than the one that it acts with. "
            "Repair that plugin."
        )
