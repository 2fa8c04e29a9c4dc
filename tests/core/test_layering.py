"""The core imports no plugin, and plugins import only the core's public names."""

import ast
from pathlib import Path

import mtt

ROOT = Path(__file__).parents[2]


def imports(folder):
    """Yield (file, dotted name) for everything that a folder's modules import or take from `mtt`."""
    files = [path for path in (ROOT / folder).rglob("*.py") if "build" not in path.relative_to(ROOT).parts]
    assert files
    for path in files:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "mtt":
                yield path, f"mtt.{node.attr}"


def test_the_core_imports_no_plugin_and_no_device_or_physics_library():
    banned = {"mtt_plugins", "numba", "mujoco", "cv2", "zmq", "wandb", "socket"}
    assert [(path, name) for path, name in imports("mtt") if name.split(".")[0] in banned] == []


def test_plugins_use_only_public_names():
    used = [(path, name) for path, name in imports("plugins") if name.startswith("mtt.")]
    assert used
    assert [(path, name) for path, name in used if name.split(".")[1] not in (*mtt.__all__, "conformance")] == []


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in mtt.__all__ if f"`{name}`" not in page and f"`{name}(" not in page] == []
