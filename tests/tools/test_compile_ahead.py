import json
import subprocess
import sys
from unittest import mock

import pytest

import mtt
from mtt_plugins.compiling.cache import on_missing_kernel
from mtt_plugins.tools import compile_ahead
from tests.conftest import QUICK

# Rehearses as the helper does, then trains, and prints the arm's kernels that only training needed.
REHEARSE_THEN_TRAIN = """
import json, sys
import mtt
from mtt_plugins.compiling.cache import KernelCache
from mtt_plugins.tools.compile_ahead import rehearse

needed, load = [], KernelCache.load_overload
KernelCache.load_overload = lambda self, *more: needed.append(self._function.__module__) or load(self, *more)
config = json.loads(sys.argv[1])
rehearse(config)
rehearsed = len(needed)
loop = mtt.StrokeLoop(mtt.Context(config))
trainer = mtt.Trainer(loop, loop.context.build("agent"), config["steps"])
while not trainer.done:
    trainer.advance()
trainer.agent.state_dict()
left_over = [module for module in needed[rehearsed:] if ".robots." in module]
print(json.dumps([rehearsed, left_over]))
"""


def test_the_rehearsal_covers_the_arm():
    config = json.dumps(mtt.load_config([*QUICK, "ball_source.launcher.count=5"]))
    done = subprocess.run([sys.executable, "-c", REHEARSE_THEN_TRAIN, config], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rehearsed, left_over = json.loads(done.stdout.splitlines()[-1])
    assert rehearsed > 5 and left_over == []


@pytest.mark.parametrize(("missing", "helpers"), [(0, 0), (3, 1)])
def test_one_helper_starts_if_kernels_are_missing_and_ends_with_the_run(missing, helpers):
    config = mtt.load_config([])
    run = mock.Mock(config=config, context=mtt.Context(config))
    with mock.patch.object(subprocess, "Popen") as start, compile_ahead.compiling_ahead(run):
        for _ in range(missing):
            on_missing_kernel[-1]()
    assert start.call_count == start.return_value.kill.call_count == helpers
    assert not on_missing_kernel


def test_a_real_arm_is_never_connected():
    with mock.patch.object(mtt.Context, "build", return_value=mock.MagicMock(realtime=True)) as build:
        compile_ahead.rehearse(mtt.load_config([]))
    assert build.mock_calls == [mock.call("robot")]
