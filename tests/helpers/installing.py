"""Build and install packages without touching the checkout or this environment."""

import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parents[2]
LITTER = shutil.ignore_patterns("__pycache__", "*.egg-info", "build", ".*")
# The build needs no network, since setuptools comes with torch.
OFFLINE = ["--quiet", "--disable-pip-version-check", "--no-deps", "--no-index", "--no-build-isolation"]


def copy_of_the_project(folder):
    """Copy what a wheel is built from, and what must stay out of it. setuptools litters the tree that it builds."""
    for name in ("mtt", "plugins", "conf", "sweeps", "tests"):
        shutil.copytree(ROOT / name, folder / name, ignore=LITTER)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def build_wheel(project):
    build = "import setuptools.build_meta as backend; backend.build_wheel('dist')"
    run(sys.executable, "-c", build, cwd=project)
    (wheel,) = project.glob("dist/*.whl")
    return wheel


def new_environment(folder):
    """Make a virtual environment that borrows this one's libraries, but none of its mtt packages; return its bin."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    (site,) = folder.glob("lib/python*/site-packages")
    borrowed = folder / "borrowed"
    borrowed.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not re.match(r"(__editable__[._]+)?mtt\b|(__editable__[._]+)?mtt_", entry.name):
            (borrowed / entry.name).symlink_to(entry)
    (site / "borrowed.pth").write_text(f"{borrowed}\n")
    return folder / "bin"


def run(*command, **options):
    """Run a command that must succeed, and return its output."""
    result = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert result.returncode == 0, f"{command}\n{result.stdout}\n{result.stderr}"
    return result.stdout
