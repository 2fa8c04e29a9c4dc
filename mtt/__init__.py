"""mtt: teach a pneumatic-muscle arm table tennis. The names here are the public surface; see docs/reference.md."""

try:
    import fcntl  # noqa: F401 (runs and devices are locked with it)
except ImportError:
    raise SystemExit("mtt needs Linux. On Windows, use WSL.") from None  # one line, with no traceback

import logging

import gymnasium

from mtt.api import Policy, Result, load_config, load_policy, load_run, run_experiment
from mtt.command import Command
from mtt.config.settings import Share, configure
from mtt.errors import ConfigError, DataError, HardwareError, MttError, PluginError
from mtt.hookspecs import Factories, hookimpl
from mtt.interfaces import (
    Agent,
    ArmState,
    AsTensor,
    BallSource,
    Columns,
    Cost,
    Flags,
    Floats,
    Goal,
    Impact,
    Indices,
    MlpPolicy,
    Mode,
    ObservationPart,
    Outcome,
    ReboundModel,
    Reward,
    Robot,
    Rods,
    SimulatorPart,
    State,
    Step,
    Task,
    Transition,
)
from mtt.play.critic import critic_parts
from mtt.play.evaluation import Evaluation
from mtt.play.loop import StrokeLoop
from mtt.play.player import Player
from mtt.play.policy import Actor
from mtt.play.table import touches_table
from mtt.play.training import Trainer, robot_minutes
from mtt.plugging.context import Context
from mtt.plugging.registry import Lazy
from mtt.readers import ThrowReader, Track
from mtt.runs.checkpoint import load_checkpoint, restore_generators, save_checkpoint
from mtt.runs.config_file import read_config
from mtt.runs.files import UserPath, absolute_path, atomic_write, check_format, write_csv, write_json
from mtt.runs.modes import evaluate, summarise
from mtt.runs.run import Run
from mtt.runs.start import start_of
from mtt.runs.stopping import uninterrupted
from mtt.scene import JOINTS, MUSCLES, STEP_S, Scene

log = logging.getLogger("mtt")

_SIM, _FIRST, _TODAY = "first_environments:Sim", "first_environments:FirstRecipe", "environments:Stroke"
for _name, _task, _versions in (
    ("Return", "return", (_SIM, _FIRST, _TODAY)),
    ("Smash", "smash", (_SIM, _FIRST, _TODAY)),
    ("Serve", "serve", (_FIRST, _TODAY)),
    ("BothSides", "sides", (_FIRST,)),
    ("Rally", "rally", (_FIRST, _TODAY)),
):
    for _version, _kind in enumerate(_versions):
        gymnasium.register(
            f"mtt/{_name}-v{_version}",
            entry_point=f"mtt.{_kind}Env",
            vector_entry_point=f"mtt.{_kind}VectorEnv",
            kwargs={"task": _task},
        )

__all__ = [
    "JOINTS",
    "MUSCLES",
    "STEP_S",
    "Actor",
    "Agent",
    "ArmState",
    "AsTensor",
    "BallSource",
    "Columns",
    "Command",
    "ConfigError",
    "Context",
    "Cost",
    "DataError",
    "Evaluation",
    "Factories",
    "Flags",
    "Floats",
    "Goal",
    "HardwareError",
    "Impact",
    "Indices",
    "Lazy",
    "MlpPolicy",
    "Mode",
    "MttError",
    "ObservationPart",
    "Outcome",
    "Player",
    "PluginError",
    "Policy",
    "ReboundModel",
    "Result",
    "Reward",
    "Robot",
    "Rods",
    "Run",
    "Scene",
    "Share",
    "SimulatorPart",
    "State",
    "Step",
    "StrokeLoop",
    "Task",
    "ThrowReader",
    "Track",
    "Trainer",
    "Transition",
    "UserPath",
    "absolute_path",
    "atomic_write",
    "check_format",
    "configure",
    "critic_parts",
    "evaluate",
    "hookimpl",
    "load_checkpoint",
    "load_config",
    "load_policy",
    "load_run",
    "log",
    "read_config",
    "restore_generators",
    "robot_minutes",
    "run_experiment",
    "save_checkpoint",
    "start_of",
    "summarise",
    "touches_table",
    "uninterrupted",
    "write_csv",
    "write_json",
]
