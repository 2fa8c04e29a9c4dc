"""What the wheel holds. tests/benchmarks/installs.py installs it, and trains from each kind of install."""

import sys
import zipfile

import pytest

from tests.helpers.installing import build_wheel, copy_of_the_project, run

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
