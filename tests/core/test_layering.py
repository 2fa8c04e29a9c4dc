"""The layers stay apart: the core imports no plugin, plugins use its public names, and nothing imports in a circle."""

import ast
import graphlib
from pathlib import Path

import pytest

import mtt

ROOT = Path(__file__).parents[2]
HOOK_FOLDERS = ("robots", "ball_sources", "rebounds", "rewards", "tasks", "observations", "agents")
LAYERS = {"compiling": 0, "physics": 1, "recordings": 2, "devices": 2, "tools": 4}
LAYERS |= dict.fromkeys(HOOK_FOLDERS, 3)


def imports(path):
    """Yield the dotted name of everything that a module imports, wherever it does so, or takes from `mtt`."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import, which these checks do not follow"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "mtt":
            yield f"mtt.{node.attr}"


def modules(folder):
    """Return what each module of a package imports, by its dotted name."""
    package = ROOT / folder
    names = {path: ".".join(path.relative_to(package.parent).with_suffix("").parts) for path in package.rglob("*.py")}
    assert names
    return {name.removesuffix(".__init__"): set(imports(path)) for path, name in names.items()}


CORE, PLUGINS, EXAMPLE = map(modules, ("mtt", "plugins/mtt_plugins", "plugins/example/mtt_example"))


def uses(package, prefix):
    return [(module, name) for module, names in package.items() for name in names if name.startswith(prefix)]


def test_the_core_imports_no_plugin_and_no_device_or_physics_library():
    banned = {"mtt_plugins", "numba", "mujoco", "cv2", "zmq", "wandb", "socket"}
    assert [(module, name) for module, name in uses(CORE, "") if name.split(".")[0] in banned] == []


def test_plugins_use_only_public_names():
    used = uses(PLUGINS | EXAMPLE, "mtt.")
    assert used
    assert [(module, name) for module, name in used if name.split(".")[1] not in (*mtt.__all__, "conformance")] == []


def test_each_layer_uses_only_those_below_it():
    def layer(name):
        return LAYERS[name.split(".")[1]]

    used = uses(PLUGINS, "mtt_plugins.")
    assert used
    assert [(module, name) for module, name in used if layer(name) > layer(module)] == []
    # What two hooks share belongs in a library below them.
    across = [(a, b) for a, b in used if layer(a) == layer(b) == 3 and a.split(".")[1] != b.split(".")[1]]
    assert across == []


@pytest.mark.parametrize("package", [CORE, PLUGINS], ids=["mtt", "mtt_plugins"])
def test_nothing_imports_in_a_circle(package):
    def module_of(name):
        return name if name in package else name.rpartition(".")[0]

    graph = {module: ({*map(module_of, names)} & package.keys()) - {module} for module, names in package.items()}
    assert any(graph.values())
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, with the circle


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in mtt.__all__ if f"`{name}`" not in page and f"`{name}(" not in page] == []
