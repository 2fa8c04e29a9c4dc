"""Rebuild the policies that mtt ships: python -m tests.benchmarks.pretrained NAME [NAME=RUN ...]

NAME alone trains anew, by the command that the shipped run records. NAME=RUN takes a finished run instead.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch

import mtt
from mtt.config.composition import flattened
from mtt.runs.checkpoint import save_weights
from mtt.runs.config_file import write_config
from mtt.runs.files import SHIPPED_RUNS
from mtt_plugins.robots.twin.corrections import SHIPPED

OF_THE_MACHINE = ("hydra", "threads", "wandb", "report")  # these change no result
FOR_RESUMING = ("trainer", "generators", "optimiser", "explorer", "rollout", "metrics")
UPDATES, STROKES, RALLY_STEPS = 40, 2, 500  # as much as is kept for the pictures


def pack(run, target):
    """Write what evaluating, showing, exporting and `init=` need of a run on synthetic throws."""
    run = mtt.load_run(run)
    config, record = run.config, run.config["run_record"]
    if run.summary.get("throws") != "synthetic" or config["init"] is not None:
        raise SystemExit(f"{run} is unfinished, or may have seen recorded throws. Train anew on synthetic ones.")
    record["command"] = [line for line in record["command"] if not line.startswith(OF_THE_MACHINE)]
    defaults = mtt.load_config()
    config |= {key: defaults[key] for key in ("wandb", "report")} | {"threads": 1}
    # The installation holds the twin's networks already.
    record["inputs"] = [entry for entry in record["inputs"] if not _is_shipped(Path(entry["file"]))]
    if paths := [key for key, value in flattened(config).items() if isinstance(value, str) and value.startswith("/")]:
        raise SystemExit(f"{run} needs the files of {', '.join(paths)}. Train anew without them.")

    shutil.rmtree(target, ignore_errors=True)
    (target / "inputs").mkdir(parents=True)
    for entry in record["inputs"]:
        shutil.copy(entry["file"], target / "inputs")
    write_config(target, config)
    content = _without(torch.load(run.folder / "checkpoint.pt", weights_only=True), FOR_RESUMING)
    save_weights(target, content | {"agent": _without(content["agent"], FOR_RESUMING)})
    for name in ("summary.json", "episodes.csv"):
        shutil.copy(run.folder / name, target)
    kept = np.unique(np.linspace(0, len(run.metrics) - 1, UPDATES).round().astype(int))
    (target / "metrics.jsonl").write_text("".join(_compact(run.metrics[index]) for index in kept))
    strokes = json.loads((run.folder / "strokes.json").read_text())
    first = strokes["strokes"][: 1 if "partner" in strokes["strokes"][0] else STROKES]
    (target / "strokes.json").write_text(_compact(strokes | {"strokes": [_shortened(stroke) for stroke in first]}))


def _is_shipped(path):
    return any(path.read_bytes() == shipped.read_bytes() for shipped in SHIPPED.values())


def _without(content, keys):
    return {key: value for key, value in content.items() if key not in keys}


def _shortened(value):
    if isinstance(value, dict):
        return {key: _shortened(item) for key, item in value.items()}
    return value[:RALLY_STEPS] if isinstance(value, list) else value


def _compact(content):
    short = json.loads(json.dumps(content), parse_float=lambda text: float(f"{float(text):.5g}"))
    return json.dumps(short, separators=(",", ":")) + "\n"


def main():
    for argument in sys.argv[1:]:
        name, _, run = argument.partition("=")
        with tempfile.TemporaryDirectory() as folder:
            if not run:
                command = mtt.read_config(f"pretrained:{name}")["run_record"]["command"]
                run = mtt.run_experiment([*command, "wandb.mode=disabled", f"hydra.run.dir={folder}"])
            pack(run, SHIPPED_RUNS / name)
        size = sum(path.stat().st_size for path in (SHIPPED_RUNS / name).rglob("*") if path.is_file())
        print(f"pretrained:{name}: {size:,} bytes; {mtt.load_run(f'pretrained:{name}').summary['eval']}")


if __name__ == "__main__":
    main()
