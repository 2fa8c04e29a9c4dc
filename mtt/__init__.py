"""mtt: teach a pneumatic-muscle arm table tennis. The names here are the public surface; see docs/reference.md."""

from mtt.context import Context
from mtt.errors import ConfigError, DataError, HardwareError, MttError, PluginError
from mtt.hookspecs import Factories, hookimpl
from mtt.interfaces import (
    Agent,
    ArmState,
    BallSource,
    Flags,
    Floats,
    Goal,
    Impact,
    Indices,
    MlpPolicy,
    Mode,
    Outcome,
    ReboundModel,
    Reward,
    Robot,
    State,
    Transition,
)
from mtt.registry import Lazy
from mtt.scene import JOINTS, MUSCLES, STEP_S, Scene
from mtt.settings import Share, configure
import logging
log = logging.getLogger("mtt")
