"""What the tests of sweeps share."""

import json
import os
import sys
import time
from unittest import mock

import torch
from wandb.proto.wandb_internal_pb2 import Record

import mtt
from mtt import cli
from mtt.runs.files import plain
from tests.conftest import QUICK

SMALL = [*QUICK, "ball_source.launcher.count=20"]
BARE = [*SMALL, "steps=256", "eval.episodes=1"]
GRID = ["-m", "task=return,smash", "seed=0,1"]
JOBS = [("return", 0), ("return", 1), ("smash", 0), ("smash", 1)]
PATIENCE_S = 240.0


def command(*arguments):
    """Run the command line in this process, which saves the imports, and return its exit status."""
    with mock.patch.object(sys, "argv", ["mtt", *map(str, arguments)]), mock.patch.dict(os.environ):
        try:
            cli.main()
        except SystemExit as leaving:
            return leaving.code
    return 0


def wait_for(condition, process):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def record(sweep, number):
    return json.loads((sweep / ".jobs" / f"{number}.json").read_text())


def assert_same_results(folder, other):
    assert (folder / "episodes.csv").read_bytes() == (other / "episodes.csv").read_bytes()
    first, second = (torch.load(run / "checkpoint.pt", weights_only=True) for run in (folder, other))
    assert first["steps"] == second["steps"] and plain(first["agent"]) == plain(second["agent"])


def single_run(folder, *overrides):
    return mtt.run_experiment([*overrides, "wandb.mode=disabled", f"hydra.run.dir={folder}"]).folder


def wandb_runs(folder):
    """Return what each offline W&B run in a job's folder would upload."""
    runs = []
    for path in sorted(folder.glob("wandb/offline-run-*/*.wandb")):
        records = list(_wandb_records(path.read_bytes()))
        run = next((record.run for record in records if record.HasField("run")), None)
        if run is None:  # W&B's own process was killed before it wrote anything
            continue
        config = {item.key: json.loads(item.value_json) for item in run.config.update if item.key != "_wandb"}
        rows = [item for record in records for item in record.history.item]
        steps = [int(item.value_json) for item in rows if "steps" in (item.key, *item.nested_key)]
        names = {"id": run.run_id, "project": run.project, "group": run.run_group, "name": run.display_name}
        runs.append({**names, "tags": list(run.tags), "config": config, "steps": steps})
    return runs


def _wandb_records(data):
    """Yield the whole records in the first block of a LevelDB log; file and records each have a 7-byte header."""
    at = 7
    while at + 7 < len(data) and data[at + 6] == 1:
        length = int.from_bytes(data[at + 4 : at + 6], "little")
        yield Record.FromString(data[at + 7 : at + 7 + length])
        at += 7 + length
