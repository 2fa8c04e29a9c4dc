"""The `ball` config and the scene's sizes as one record, `Physics`, which kernels take cheaply.

There are two laws. The measured one is the default; naming `ball.drag` or `ball.magnus` selects the constant one.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

import mtt

Physics: TypeAlias = Any  # a numpy record of floats; `ball_physics` names its fields
HIGHEST_AT_REST = 1.2  # a line fitted to fast bounces may start above 1; the restitution itself never exceeds 1
# A constant, or a line: its value at rest, and its drop per m/s.
Restitution: TypeAlias = mtt.Share | tuple[Annotated[float, Field(ge=0.0, le=HIGHEST_AT_REST)], mtt.Share]

GRAVITY = 9.81  # m/s²


class Air(NamedTuple):
    """The measured law's coefficients, which `flight.air_factors` combines."""

    drag_fast: float  # 1/m, of a very fast ball without spin
    drag_slow: float  # 1/m, of a very slow one
    drag_bump: float  # 1/m more at the knee
    lift_unspun: float  # the Magnus factor at rest, well below the knee
    lift_spun: float  # and well beyond it
    knee: float  # a spin ratio: the speed of the ball's surface over that of its centre
    halving_speed: float  # m/s, at which the Magnus factor has halved, and the drag is midway


# Fitted by tests/benchmarks/flight_law.py to Sony AI's match shots and the Max Planck Institute's launcher throws.
AIR = Air(0.105, 0.111, 0.014, 0.00791, 0.00212, 0.495, 8.83)

# What each law takes for a key of `ball` that is null, and what else sets the two apart.
_MEASURED = {
    "constant": 0.0,
    "drag": 0.12,  # this and the next are only typical, for rough estimates
    "magnus": 0.004,
    "table_restitution": 0.98,  # with its drop, from Sony AI's model (arXiv 2606.28805)
    "table_restitution_drop": 0.02,
    "spin_spread": 100.0,
}
_CONSTANT = {
    "constant": 1.0,
    "drag": 0.129,
    "magnus": 0.00807,
    "table_restitution": 0.92,
    "table_restitution_drop": 0.0,
    "spin_spread": 60.0,
}
_SIZES = ("ball_radius", "table_length", "table_width", "net_height", "net_width")


@dataclass(frozen=True)
class BallSettings:
    """See conf/ball/default.yaml."""

    drag: Annotated[float, Field(ge=0.0, le=2.0)] | None
    magnus: Annotated[float, Field(ge=0.0, le=0.1)] | None
    table_restitution: Restitution | None
    table_friction: NonNegativeFloat
    table_speed_kept: mtt.Share | None
    spin: tuple[float, float, float]
    spin_spread: PositiveFloat | None
    drag_scale: Annotated[float, Field(ge=0.0, le=20.0)] = 1.0


def ball_physics(context: mtt.Context) -> Physics:
    ball = mtt.configure(BallSettings, context.config["ball"], "ball")
    values = (_MEASURED if ball.drag is None and ball.magnus is None else _CONSTANT) | AIR._asdict()
    values["table_speed_kept"] = math.nan
    for name in ("drag", "magnus", "drag_scale", "table_friction", "table_speed_kept", "spin_spread"):
        if getattr(ball, name) is not None:
            values[name] = getattr(ball, name)
    if ball.table_restitution is not None:
        values["table_restitution"], values["table_restitution_drop"] = line_of(ball.table_restitution)
    values["spin_x"], values["spin_y"], values["spin_z"] = ball.spin
    values |= {name: getattr(context.scene, name) for name in _SIZES}
    return np.rec.array([tuple(values.values())], dtype=[(name, np.float64) for name in values])[0]


def line_of(restitution: Restitution) -> tuple[float, float]:
    """Return a restitution at rest, and its drop per m/s."""
    return restitution if isinstance(restitution, tuple) else (restitution, 0.0)


def changed(physics: Physics, **values: float) -> Physics:
    """Return a copy with other values. As in the config, naming drag, magnus or a restitution makes it a constant."""
    if not physics.constant and values.keys() & {"drag", "magnus"}:
        physics = constant_law(physics)
    if "table_restitution" in values:
        values.setdefault("table_restitution_drop", 0.0)
    copy = np.array([physics], dtype=physics.dtype).view(np.recarray)[0]
    for name, value in values.items():
        copy[name] = value
    return copy


def constant_law(physics: Physics) -> Physics:
    """Return `physics` under the constant law, which is also the one that DeepMind's launch states were made under."""
    if physics.constant:
        return physics
    values = _CONSTANT | {"drag_scale": 1.0}
    if physics.table_restitution_drop == 0.0:
        values["table_restitution"] = physics.table_restitution  # the user's own constant
    return changed(changed(physics, constant=1.0), **values)
