"""Give each key of the config tree other values, and see whether the run changes or mtt says why it does not."""

import copy
import functools
import hashlib
import io
import re
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import mtt
from mtt.config.composition import flattened
from mtt.runs.mismatches import idle_among

QUIET = ["wandb.mode=disabled", "report.enabled=false", "threads=1"]
SMALL = ["robot.num_arms=32", "agent.batch_steps=2048", "agent.minibatches=2", "steps=6144", "eval.episodes=32"]
FEW = ["ball_source.launcher.count=12"]
# So that an untrained policy hits, and what follows a hit shows
LARGE_RACKET = ["scene.racket_radius=0.7", "scene.table_faults=false"]
# They decide how and where a run is carried out or shown, and must not change its results.
NOT_OF_THE_RESULTS = re.compile(
    r"format|threads|live|device|run|resume|init|mode\.rows|.*\.name|(wandb|report|run_record)\..*"
)
FOLLOWED = re.compile(r"task\.(caution|fault_cost|reward_scale)|.*\.default_.*")  # by other keys, through Hydra
# Bounds and margins that do act, on strokes that these short runs need not hold.
RARELY_REACHED = {
    *("reward.floor", "scene.net_width", "scene.net_height", "task.most_hits", "task.window_m", "agent.mean_limit"),
    *("ball.table_friction", "ball.table_restitution", "ball.table_speed_kept"),  # by a serve
    *("robot.arm.stretch_stiffness", "robot.joints.stretch_share"),  # by a gentle exploring stroke
    *("scene.shoulder", "scene.table_length", "scene.table_width"),  # by exploring, which keeps clear of the table
    "mode.action_gain",  # by logs other than the lab's own strokes
}
OTHER_VALUES = {  # where the present one is null, or a smaller one would be refused
    "task.toss.from_m": [0.1, -1.7, 0.3],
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


def commands(folder):
    """Return each mode and task's overrides, by name. `prepare` makes the runs in `folder` that they read."""
    tasks = ("return", "place", "serve", "sides", "rally")
    trained = {f"train {task}": [f"task={task}", *SMALL, *FEW, *LARGE_RACKET] for task in tasks}
    trained["train rally"] += ["task.max_steps=300"]
    return {
        **trained,
        "train replay": ["ball_source=replay", "robot=sim", *SMALL, *FEW, *LARGE_RACKET],
        **{f"eval {task}": ["mode=eval", f"run={folder}/{task}"] for task in ("return", "serve", "rally")},
        "export": ["mode=export", f"run={folder}/return"],
        "inspect": ["mode=inspect", *FEW],
        "validate": ["mode=validate", f"mode.logs={folder}/logs"],
        "record": ["mode=record", "mode.what=arm", "mode.count=1"],
    }


def prepare(folder):
    for name in ("train return", "train serve", "train rally", "record"):
        target = "logs" if name == "record" else name.split()[1]
        mtt.run_experiment([*commands(folder)[name], *QUIET, f"hydra.run.dir={folder / target}"])


class Setup:
    """One command.

    Attributes:
        values: Other values for each key that holds a number, a flag or a list of numbers.
        idle: Those keys of which mtt says that they have no effect.
    """

    def __init__(self, overrides):
        self._overrides = [*overrides, *QUIET]
        self._config = config = mtt.load_config(self._overrides)
        settings = {key: value for key, value in flattened(config).items() if not NOT_OF_THE_RESULTS.fullmatch(key)}
        self.values = {key: others for key, value in settings.items() if (others := _others(key, value))}
        run = SimpleNamespace(config=config, context=mtt.Context(config))
        self.idle = {key for keys in idle_among(run, list(self.values)).values() for key in keys}
        self.usual = self.digest({})

    def is_silent(self, key):
        """Say whether no other value of `key` changes the run or is refused."""
        return all(self.digest({key: value}) == self.usual for value in self.values[key])

    def digest(self, changes):
        """Return a digest of all that a run with these changes writes, or None if it is refused."""
        if any(map(FOLLOWED.fullmatch, changes)):
            config = mtt.load_config([*self._overrides, *mtt.Command.of(changes).overrides])
        else:  # composing takes longer than the run
            config = copy.deepcopy(self._config)
            for key, value in changes.items():
                *path, name = key.split(".")
                functools.reduce(dict.get, path, config)[name] = value
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
            try:
                mtt.Command.run(config, Path(folder))
            except mtt.MttError:
                return None
            files = (path for path in sorted(Path(folder).iterdir()) if path.suffix not in ("", ".yaml", ".pt"))
            content = b"".join(re.sub(rb'"wall_seconds": [\d.]+', b"", path.read_bytes()) for path in files)
        return hashlib.sha256(content).hexdigest()


def _others(key, value):
    if key in OTHER_VALUES:
        return [OTHER_VALUES[key]]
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
