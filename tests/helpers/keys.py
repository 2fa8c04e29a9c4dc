"""Type each key of the config tree in turn, and see whether the run changes or mtt says why it does not."""

import hashlib
import io
import logging
import re
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import mtt
from mtt.config.composition import flattened
from mtt.runs.mismatches import idle_among

QUIET = ["wandb.mode=disabled", "report.enabled=false", "threads=1"]
SMALL = ["robot.num_arms=32", "agent.batch_steps=2048", "agent.minibatches=2", "steps=8192", "eval.episodes=32"]
FEW = ["ball_source.launcher.count=12"]
# They decide how and where a run is carried out or shown, and must not change its results.
NOT_OF_THE_RESULTS = re.compile(r"format|threads|live|device|run|resume|init|.*\.name|(wandb|report|run_record)\..*")
RARELY_REACHED = set()
FOR_NULL = {
    "eval.every": 2048,
    "eval.episodes": 7,
    "eval.target": [0.3, 0.7],
    "eval.grid": [2, 2],
    "task.target": [0.3, 0.7],
    "ball.drag": 0.2,
    "ball.magnus": 0.02,
    "ball.table_restitution": 0.8,
    "ball.table_speed_kept": 0.6,
    "ball.spin_spread": 10.0,
    "ball_source.length_unit": "cm",
    "ball_source.rate_hz": 50.0,
    "ball_source.frame": "lab",
    "viewer.port": 9191,
}


def setups(runs, logs):
    """Return commands by name. `runs` are trained ones by task, and `logs` is an arm's recording."""
    trained = {f"train {task}": [f"task={task}", *SMALL, *FEW] for task in ("return", "place", "serve", "sides")}
    trained["train rally"] = ["task=rally", *SMALL, *FEW, "eval.episodes=8"]
    trained["train replay"] = ["ball_source=replay", "robot=sim", *SMALL, *FEW]
    evaluated = {f"eval {task}": ["mode=eval", f"run={run}"] for task, run in runs.items()}
    return {
        **trained,
        **evaluated,
        "export": ["mode=export", f"run={runs['return']}"],
        "inspect": ["mode=inspect", *FEW],
        "validate": ["mode=validate", f"mode.logs={logs}"],
        "record": ["mode=record", "mode.what=arm", "mode.count=1"],
    }


def changes(overrides):
    """Return, for each key that has a number, a flag or a list of numbers, overrides that give it other values."""
    found = {}
    for key, value in flattened(mtt.load_config([*overrides, *QUIET])).items():
        if not NOT_OF_THE_RESULTS.fullmatch(key) and (values := _others(key, value)):
            found[key] = [mtt.Command.of({key: other}).overrides[0] for other in values]
    return found


def _others(key, value):
    if value is None:
        return [FOR_NULL[key]] if key in FOR_NULL else []
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [2 * value + 1, max(value // 100, 1)]
    if isinstance(value, float):  # a bound acts only once it is reached, hence the second and third
        return [0.9 * value, 0.01 * value, 30 * value] if value else [0.05, 0.4]
    if isinstance(value, list) and value and not isinstance(value[0], str):
        others = [_others(key, float(item) if "deg" in key else item) for item in value]
        return [list(items) for items in zip(*others, strict=False)]
    return []


def outcome(overrides):
    """Return a digest of all that a run writes, and the keys that mtt said have no effect; None if it was refused."""
    messages = io.StringIO()
    handler = logging.StreamHandler(messages)
    mtt.log.addHandler(handler)
    try:
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
            mtt.run_experiment([*overrides, *QUIET, f"hydra.run.dir={folder}"])
            digest = _digest(Path(folder))
    except mtt.MttError:
        return None, set()
    finally:
        mtt.log.removeHandler(handler)
    named = re.findall(r"^(.*) ha(?:s|ve) no effect here: ", messages.getvalue(), re.MULTILINE)
    return digest, {key for keys in named for key in keys.split(", ")}


def _digest(folder):
    digest = hashlib.sha256()
    for path in sorted(folder.iterdir()):
        if path.name in ("summary.json", "metrics.jsonl"):
            digest.update(re.sub(r'"wall_seconds": [\d.]+', "", path.read_text()).encode())
        elif path.is_file() and path.name not in ("config.yaml", "checkpoint.pt"):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def called_idle(overrides, typed):
    """Return those of the `typed` changes that mtt calls idle, without running anything."""
    config = mtt.load_config([*overrides, *QUIET])
    run = SimpleNamespace(config=config, context=mtt.Context(config))
    return {key for keys in idle_among(run, list(typed)).values() for key in keys}


def is_silent(overrides, usual, lines):
    """Say whether none of these overrides of one key changes the run, is refused, or is called idle."""
    return all(outcome([*overrides, line]) == (usual, set()) for line in lines)


def prepared(folder):
    """Make what `setups` needs, and return those."""
    commands = {task: [f"task={task}", *SMALL, *FEW] for task in ("return", "serve", "rally")}
    commands["rally"].append("eval.episodes=8")
    commands["logs"] = ["mode=record", "mode.what=arm", "mode.count=2"]
    for name, overrides in commands.items():
        mtt.run_experiment([*overrides, *QUIET, f"hydra.run.dir={folder / name}"])
    return setups({task: folder / task for task in commands if task != "logs"}, folder / "logs")
