"""What mtt says where it cannot run as usual."""

import os
import subprocess
import sys

import pytest

from tests.conftest import QUICK


def test_without_fcntl_one_line_names_linux_and_wsl():
    code = "import sys; sys.modules['fcntl'] = None; import mtt"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (1, "mtt needs Linux. On Windows, use WSL.\n")


@pytest.mark.long
def test_training_goes_on_if_numba_is_told_not_to_compile(tmp_path):
    command = [sys.executable, "-m", "mtt", *QUICK, "robot=twin", "steps=256", f"hydra.run.dir={tmp_path}"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0 and "NUMBA_DISABLE_JIT" in result.stdout + result.stderr
