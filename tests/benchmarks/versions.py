"""Test the ends of the ranges in pyproject.toml: python -m tests.benchmarks.versions [--python PYTHON] [TEST ...]

It installs every direct dependency, those of the extras too, at exactly its lower bound, and runs the end-to-end tests
and those that lean most on a dependency. With --pinned it installs constraints.txt instead, to try another Python.
This downloads several GB. It uses uv if that is on the PATH, which is much faster than pip.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

from tests.helpers.installing import ROOT, run

TESTS = [
    "tests/end_to_end",
    "tests/test_compiling.py",
    "tests/core/test_environments.py",
    "tests/core/test_typed.py",
    "tests/recordings/test_exports.py",
    "tests/tools/export",
    "tests/tools/track/test_track.py",
    "tests/tools/wandb",
]


def lower_bounds():
    """Return `name==version` for all that users install. Test tools may have any version."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for name, lines in project["optional-dependencies"].items() if name != "dev" for line in lines]
    pins = []
    for requirement in map(Requirement, [*project["dependencies"], *extras]):
        (bound,) = [part.version for part in requirement.specifier if part.operator == ">="]
        pins.append(f"{requirement.name}=={bound}")
    return pins


def install(environment, python, pins):
    """Install mtt, its extras and the test tools into a new environment, with these constraints."""
    run(python, "-m", "venv", environment)
    (environment / "pins.txt").write_text("\n".join(pins))
    inner = environment / "bin" / "python"
    pip = ["uv", "pip", "install", "--python", inner] if shutil.which("uv") else [inner, "-m", "pip", "install"]
    run(*pip, "--constraint", environment / "pins.txt", "--editable", f"{ROOT}[dev]")
    for marker in (".run-ready", ".test-ready"):  # the Makefile's, for the documented `make` commands
        (environment / marker).touch()
    return inner


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--pinned", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for the environment, which is otherwise deleted")
    parser.add_argument("tests", nargs="*", default=TESTS)
    arguments = parser.parse_args()
    pins = (ROOT / "constraints.txt").read_text().splitlines() if arguments.pinned else lower_bounds()
    with tempfile.TemporaryDirectory() as scratch:
        python = install(arguments.keep or Path(scratch), arguments.python, pins)
        print(run(python, "--version"), "constraints.txt" if arguments.pinned else " ".join(pins), sep="", flush=True)
        return subprocess.run([python, "-m", "pytest", "--quiet", "-m", "", *arguments.tests], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
