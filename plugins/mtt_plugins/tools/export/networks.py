"""A policy's network as an ONNX model, with its normalisation: from "observation" to "action"."""

import copy
import io
import warnings
from typing import Any

import onnx

import mtt
from mtt_plugins.tools.export.graph import OPSET, Graph


def onnx_model(policy: mtt.MlpPolicy) -> onnx.ModelProto:
    """Return the graph from float32 (batch, D) "observation" to (batch, muscles) "action"."""
    graph = Graph({"observation": len(policy.mean)})
    values = graph.add("Div", graph.add("Sub", "observation", policy.mean), policy.std)
    values = graph.add("Clip", values, -policy.clip, policy.clip)
    for index, (weight, bias) in enumerate(policy.layers):
        values = graph.add("Gemm", graph.add(policy.activation.title(), values) if index else values, weight, bias)
    if policy.output_limit is not None:
        values = graph.add("Mul", graph.add("Tanh", values), policy.output_limit)
    return graph.model("policy", {"action": (values, len(policy.layers[-1][1]))})


def from_torch(policy: Any, context: mtt.Context) -> onnx.ModelProto:
    """Return one step of what `Agent.torch_policy` gave. With memory, it also maps "memory" to "next_memory"."""
    import torch

    # As a closure's constants, the weights stay out of the exporter's sight, which takes nothing but tensors as state.
    frozen = copy.deepcopy(policy).cpu().requires_grad_(False).eval()

    class OneStep(torch.nn.Module):
        def forward(self, observation: torch.Tensor, memory: torch.Tensor) -> tuple[torch.Tensor, ...]:
            means, after = frozen(observation[None], memory)
            return (means[0], after) if policy.state_size else (means[0],)

    example, file = (torch.zeros(2, context.observation_size), torch.zeros(2, policy.state_size)), io.BytesIO()
    inputs, outputs = ["observation", "memory"], ["action", "next_memory"][: 1 + bool(policy.state_size)]
    try:
        with warnings.catch_warnings(action="ignore"):
            # The newer exporter needs a further package, and writes no opset as old as ours.
            torch.onnx.export(
                OneStep(),
                example,
                file,  # type: ignore[arg-type]
                input_names=inputs,
                output_names=outputs,
                opset_version=OPSET,
                dynamic_axes={name: {0: "batch"} for name in inputs + outputs},
                dynamo=False,
            )
    except RuntimeError as error:
        raise mtt.PluginError(
            f"torch cannot write the network of {context.describe('agent')} as ONNX: {str(error).splitlines()[0]} "
            "Build it from other operations."
        ) from error
    return onnx.load_from_string(file.getvalue())
