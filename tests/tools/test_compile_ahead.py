import json
import subprocess
import sys
from unittest import mock

import pytest

import mtt
from mtt_plugins.compiling.cache import on_missing_kernel
from mtt_plugins.tools import compile_ahead
from tests.conftest import QUICK

# Rehearses as the helpers do, then trains, and prints the kernels that only training needed.
REHEARSE_THEN_TRAIN = """
import json, sys
import mtt
from mtt_plugins.compiling.cache import KernelCache
from mtt_plugins.tools.compile_ahead import rehearse, rehearse_arm, rehearse_balls

needed, load = [], KernelCache.load_overload
KernelCache.load_overload = lambda self, *more: needed.append(self._function.__module__) or load(self, *more)
config = json.loads(sys.argv[1])
for rehearsal in (rehearse_arm, rehearse_balls):
    rehearse(mtt.Context(config), rehearsal)
rehearsed = len(needed)
loop = mtt.StrokeLoop(mtt.Context(config))
trainer = mtt.Trainer(loop, loop.context.build("agent"), config["steps"])
while not trainer.done:
    trainer.advance()
trainer.agent.state_dict()
print(json.dumps([rehearsed, needed[rehearsed:]]))
"""


def test_the_rehearsal_covers_a_run():
    config = json.dumps(mtt.load_config([*QUICK, "ball_source.launcher.count=5"]))
    done = subprocess.run([sys.executable, "-c", REHEARSE_THEN_TRAIN, config], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rehearsed, left_over = json.loads(done.stdout.splitlines()[-1])
    assert rehearsed > 5 and left_over == []


@pytest.mark.parametrize(("missing", "helpers"), [(0, 0), (3, 2)])
def test_helpers_start_once_if_kernels_are_missing_and_end_with_the_run(missing, helpers):
    config = mtt.load_config([])
    run = mock.Mock(config=config, context=mtt.Context(config))
    with mock.patch.object(compile_ahead, "forking") as forking, compile_ahead.compiling_ahead(run):
        for _ in range(missing):
            for callback in tuple(on_missing_kernel):
                callback()
    assert forking.fork.call_count == forking.end.call_count == helpers
    assert not on_missing_kernel


def test_a_real_arm_is_never_connected():
    context, rehearsal = mtt.Context(mtt.load_config([])), mock.Mock()
    with mock.patch.object(mtt.Context, "build", return_value=mock.MagicMock(realtime=True)) as build:
        compile_ahead.rehearse(context, rehearsal)
    assert build.mock_calls == [mock.call("robot")] and not rehearsal.called
