"""What the wheel holds. tests/benchmarks/installs.py installs it, and trains from each kind of install."""

import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from tests.helpers.installing import ROOT, build_wheel, copy_of_the_project, run

INSTALLED_AS = {"mtt": "mtt", "conf": "mtt_conf", "sweeps": "mtt_sweeps", "plugins/mtt_plugins": "mtt_plugins"}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The files that belong in the wheel, and those that are in it."""
    project = copy_of_the_project(tmp_path_factory.mktemp("project"))
    sources = {
        f"{package}/{path.relative_to(project / folder)}"
        for folder, package in INSTALLED_AS.items()
        for path in (project / folder).rglob("*")
        if path.is_file()
    }
    with zipfile.ZipFile(build_wheel(project)) as wheel:
        return sources, {name for name in wheel.namelist() if ".dist-info/" not in name}


def test_the_wheel_holds_every_source_and_config_file(built):
    sources, shipped = built
    assert {"mtt/cli.py", "mtt_conf/hydra/launcher/slurm.yaml", "mtt_sweeps/sweep/paper.yaml"} <= sources
    assert sorted(sources - shipped) == []


def test_the_wheel_installs_no_generic_name(built):
    assert {name.split("/")[0] for name in built[1]} == {"mtt", "mtt_conf", "mtt_plugins", "mtt_sweeps"}


def test_help_lists_the_choices_and_imports_nothing_heavy(tmp_path):
    program = "import sys, mtt.cli; mtt.cli.main(); print(*sys.modules)"
    *page, modules = run(sys.executable, "-c", program, "--help", cwd=tmp_path).splitlines()
    assert {"torch", "numba", "scipy", "wandb", "matplotlib", "cv2", "h5py"} & set(modules.split()) == set()
    (robots,) = [line for line in page if line.startswith("  robot ")]
    assert "pamy2, sim" in robots and "_real" not in robots
    assert list(tmp_path.iterdir()) == []


def test_the_declared_ranges_hold_the_pins_and_no_version_known_to_fail():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for name, lines in project["optional-dependencies"].items() if name != "dev" for line in lines]
    ranges = {item.name: item.specifier for item in map(Requirement, [*project["dependencies"], *extras])}
    lines = (ROOT / "constraints.txt").read_text().lower().replace("_", "-").splitlines()
    pins = dict(line.split("==") for line in lines if "==" in line)
    assert [name for name in ranges if pins[name] not in ranges[name]] == []
    ranges["python"] = SpecifierSet(project["requires-python"])
    failing = {"python": "3.14", "h5py": "3.10", "matplotlib": "3.8.3", "wandb": "0.19"}
    assert [name for name, version in failing.items() if version in ranges[name]] == []


def test_make_passes_over_a_python_that_is_too_new(tmp_path):
    def python(name, version):
        pretend = f"import sys; sys.version_info = {version}; exec(sys.argv[1])"
        script = f'#!/bin/sh\n[ "$1" = -c ] && exec {sys.executable} -c \'{pretend}\' "$2"\necho "made by {name}"\n'
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)

    def make():
        command = [shutil.which("make"), "-f", ROOT / "Makefile", "VENV=venv", "venv/bin/python"]
        return subprocess.run(command, cwd=tmp_path, env={"PATH": str(tmp_path)}, capture_output=True, text=True)

    python("python3", (3, 14, 0))
    assert make().returncode != 0 and "needs Python 3.11, 3.12 or 3.13" in make().stdout
    python("python3.12", (3, 12, 4))
    assert "made by python3.12" in make().stdout
