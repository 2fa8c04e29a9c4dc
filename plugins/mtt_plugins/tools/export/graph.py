"""Put an ONNX graph together, from operators, from symbols, and from other graphs."""

import importlib.metadata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from mtt_plugins.tools.export.symbols import COMPARISONS, LOGIC, Symbol

OPSET, IR_VERSION = 13, 7  # of 2020, so that a control computer's old runtime reads the file
_GIVE_FLAGS = {*COMPARISONS.values(), *LOGIC.values()}


class Graph:
    """Its values go by their names. Inputs and outputs are float32 of shape (batch, size)."""

    def __init__(self, inputs: Mapping[str, int]) -> None:
        self.inputs = inputs
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []

    def add(self, operator: str, *operands: Any, **attributes: Any) -> str:
        """Return the name of the result. An operand is a name, or else numbers."""
        return self._add(operator, operands, 1, attributes)[0]

    def split(self, value: str, sizes: Sequence[int]) -> list[str]:
        return self._add("Split", [value, self._constant(np.array(sizes, np.int64))], len(sizes), {"axis": 1})

    def include(self, model: onnx.ModelProto, inputs: Mapping[str, str]) -> list[str]:
        """Feed these values to another model's inputs, and return its outputs."""
        prefix = f"part_{len(self._nodes)}/"
        graph = onnx.compose.add_prefix_graph(model.graph, prefix)
        self._nodes += [helper.make_node("Identity", [value], [prefix + name]) for name, value in inputs.items()]
        self._nodes += graph.node
        self._constants += graph.initializer
        return [output.name for output in graph.output]

    def side_by_side(self, values: Sequence[Any]) -> str:
        """Add all that these symbols and numbers are made of, and return them as the columns of one value."""
        names: dict[Symbol, str] = {}
        columns: dict[str, list[str]] = {}

        def operand(value: Any, as_flag: bool = False) -> str:
            if not isinstance(value, Symbol):
                return self._constant(np.array(value, np.bool_ if as_flag else np.float32))
            if (value.operator in _GIVE_FLAGS) == as_flag:
                return names[value]
            return self.add("Cast", names[value], to=TensorProto.BOOL if as_flag else TensorProto.FLOAT)

        for symbol in sources(values):
            if symbol.operator == "Column":
                name, index, count = symbol.operands
                if name not in columns:
                    columns[name] = self.split(name, [1] * count)
                names[symbol] = columns[name][index]
            else:
                flags = 1 if symbol.operator == "Where" else 2 * (symbol.operator in LOGIC.values())
                given = (operand(each, place < flags) for place, each in enumerate(symbol.operands))
                names[symbol] = self.add(symbol.operator, *given)

        def column(value: Any) -> str:
            if isinstance(value, Symbol):
                return operand(value)
            first = self.split(*next((name, [1] * size) for name, size in self.inputs.items()))[0]
            return self.add("Expand", value, self.add("Shape", first))

        return self.add("Concat", *map(column, values), axis=1)

    def model(self, name: str, outputs: Mapping[str, tuple[str, int]]) -> onnx.ModelProto:
        """`outputs` gives the value and the size of each."""

        def described(sizes: Mapping[str, int]) -> list[onnx.ValueInfoProto]:
            return [helper.make_tensor_value_info(key, TensorProto.FLOAT, ["batch", sizes[key]]) for key in sizes]

        nodes = self._nodes + [helper.make_node("Identity", [value], [key]) for key, (value, _) in outputs.items()]
        sizes = {key: size for key, (_, size) in outputs.items()}
        return helper.make_model(
            helper.make_graph(nodes, name, described(self.inputs), described(sizes), self._constants),
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            producer_name="mtt",
            producer_version=importlib.metadata.version("mtt"),
        )

    def _add(self, operator: str, operands: Sequence[Any], count: int, attributes: Mapping[str, Any]) -> list[str]:
        given = [each if isinstance(each, str) else self._constant(np.asarray(each, np.float32)) for each in operands]
        results = [f"{operator.lower()}_{len(self._nodes)}_{index}" for index in range(count)]
        self._nodes.append(helper.make_node(operator, given, results, **attributes))
        return results

    def _constant(self, values: np.ndarray) -> str:
        self._constants.append(numpy_helper.from_array(values, f"constant_{len(self._constants)}"))
        return self._constants[-1].name


def sources(values: Sequence[Any]) -> list[Symbol]:
    """Return the symbols among `values` and all that they are made of, each after its operands."""
    needed = {value for value in values if isinstance(value, Symbol)}
    made = list(next(iter(needed)).record.symbols.values()) if needed else []
    for symbol in reversed(made):
        if symbol in needed:
            needed.update(each for each in symbol.operands if isinstance(each, Symbol))
    return [symbol for symbol in made if symbol in needed]
