"""The twin's physics, compiled: one implicit step of 10 ms. docs/reference/arm.md gives the equations in words.

Each kernel takes one record, or one arm's row of records. A parameter has the name of its key in conf/robot/twin.yaml.
"""

import math

import numpy as np

from mtt import JOINTS, MUSCLES, STEP_S, Floats
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.records import Record, record_type
from mtt_plugins.physics.rigid_body import inertias_and_torques

BREAKAWAY_SPEED = 0.3  # rad/s over which the friction at rest gives way to that of sliding
HYSTERESIS_TRAVEL = 0.1  # rad over which a joint forgets its last direction
HARD_STOP = math.radians(15.0)  # beyond the angle at which a muscle begins to stiffen
EMPTY = -0.5  # the pressure that a venting muscle tends to, as a share of the range
DRAW_SHARE, SLOW_SHARE = 0.25, 0.06  # of the way to its input that each of these two filters goes in a step
LEAST_LOAD = 0.1  # slack tendons leave this share of the friction
SWEEPS = 3  # over shoulder and elbow, whose sticking depends on each other's

JOINT = record_type(
    *("agonist_gain", "antagonist_gain", "bias", "stiffness", "pressure_stiffness", "damping", "friction"),
    *("rotor_inertia", "stretch", "stretch_centre", "stretch_share", "load_friction", "neighbour_friction"),
    *("breakaway", "hysteresis"),
    "hose_share",  # of the way to the measured pressure that the muscle's own goes in a step
)
MUSCLE = record_type("frequency", "damping", "fill", "vent", "supply", "sharing", "squeeze")
BODY = record_type("delay_s", "elbow_mass", "racket_mass", "stretch_stiffness", "friction_speed")

# `push` and `grip` are what corrections and noise add to the torque, and to the friction as a share.
JOINT_STATE = record_type("angle", "speed", "memory", "push", "grip")
# `inner` is the pressure behind the hose, `slow` that of the last few tenths of a second, and `inflow` a correction.
MUSCLE_STATE = record_type("pressure", "rate", "inner", "slow", "draw", "command", "inflow")


@compiled
def advance(
    joints: np.ndarray,
    muscles: np.ndarray,
    joint_values: np.ndarray,
    muscle_values: np.ndarray,
    bodies: np.ndarray,
    geometry: Floats,
) -> None:
    """Advance N arms in place by one control step: (N, 4) and (N, 8) states, their parameters, and (N, 1) bodies."""
    for arm in range(len(joints)):
        filling = 0.0
        for muscle in range(MUSCLES):
            state, value = muscles[arm, muscle], muscle_values[arm, muscle]
            least, most = rate_limits(state, value)
            state.rate = min(max(free_rate(state, value), least), most)
            filling += max(state.rate, 0.0)
            shortening = joints[arm, muscle // 2].speed * (1 - 2 * (muscle % 2))
            state.pressure += STEP_S * (state.rate - value.squeeze * shortening) + state.inflow
            state.inner += joint_values[arm, muscle // 2].hose_share * (state.pressure - state.inner)
            state.slow += SLOW_SHARE * (state.pressure - state.slow)
        for muscle in range(MUSCLES):
            muscles[arm, muscle].draw += DRAW_SHARE * (filling - muscles[arm, muscle].draw)
    # A loop of its own, so that the processor can overlap the long chains of arithmetic of successive arms.
    for arm in range(len(joints)):
        body = bodies[arm, 0]
        base, shoulder, elbow, wrist = joints[arm, 0], joints[arm, 1], joints[arm, 2], joints[arm, 3]
        a1, b1, a2, b2 = muscles[arm, 0].inner, muscles[arm, 1].inner, muscles[arm, 2].inner, muscles[arm, 3].inner
        a3, b3, a4, b4 = muscles[arm, 4].inner, muscles[arm, 5].inner, muscles[arm, 6].inner, muscles[arm, 7].inner
        torque1, damping1, friction1 = forces(base, joint_values[arm, 0], a1, b1, a2 + b2, body)
        torque2, damping2, friction2 = forces(shoulder, joint_values[arm, 1], a2, b2, a1 + b1, body)
        torque3, damping3, friction3 = forces(elbow, joint_values[arm, 2], a3, b3, a4 + b4, body)
        torque4, damping4, friction4 = forces(wrist, joint_values[arm, 3], a4, b4, a3 + b3, body)
        m11, m22, m23, m33, on1, on2, on3 = rigid_body(
            base.angle, shoulder.angle, elbow.angle, base.speed, shoulder.speed, elbow.speed, body, geometry
        )
        m11, m22 = m11 + joint_values[arm, 0].rotor_inertia, m22 + joint_values[arm, 1].rotor_inertia
        m33, m44 = m33 + joint_values[arm, 2].rotor_inertia, joint_values[arm, 3].rotor_inertia
        creep = body.friction_speed
        base.speed = _slide(m11 * base.speed + STEP_S * (torque1 + on1), m11, damping1, friction1, creep)
        wrist.speed = _slide(m44 * wrist.speed + STEP_S * torque4, m44, damping4, friction4, creep)
        momentum2 = m22 * shoulder.speed + m23 * elbow.speed + STEP_S * (torque2 + on2)
        momentum3 = m23 * shoulder.speed + m33 * elbow.speed + STEP_S * (torque3 + on3)
        for _ in range(SWEEPS):
            elbow.speed = _slide(momentum3 - m23 * shoulder.speed, m33, damping3, friction3, creep)
            shoulder.speed = _slide(momentum2 - m23 * elbow.speed, m22, damping2, friction2, creep)
        for joint in range(JOINTS):
            _turn(joints[arm, joint], joint_values[arm, joint])


@compiled
def free_rate(state: Record, value: Record) -> float:
    """Return the rate at which a valve would change its pressure if there were air enough, in ranges per second."""
    turn = STEP_S * value.frequency
    pull = turn * value.frequency * (state.command - state.pressure)
    return (state.rate + pull) / (1.0 + turn * (2.0 * value.damping + 0.25 * turn))


@compiled
def rate_limits(state: Record, value: Record) -> tuple[float, float]:
    """Return the least and the greatest rate. The supply sags while any muscle fills."""
    head = value.supply - value.sharing * state.draw - state.pressure
    return -value.vent * (state.pressure - EMPTY), value.fill * head


@compiled
def overstretch(state: Record, value: Record) -> float:
    """Return how far a joint is beyond the angles at which its muscles stiffen, with the sign of that side, rad."""
    offset = state.angle - value.stretch_centre
    return offset - min(max(offset, -value.stretch), value.stretch)


@compiled
def load(value: Record, tension: float, neighbours: float) -> float:
    """Return the factor on a joint's friction, given the sum of its pressures and that of its neighbour's."""
    return max(1.0 + value.load_friction * (tension - 1.0) + value.neighbour_friction * (neighbours - 1.0), LEAST_LOAD)


@compiled
def forces(
    state: Record, value: Record, agonist: float, antagonist: float, neighbours: float, body: Record
) -> tuple[float, ...]:
    """Return a joint's torque, N·m, and what the step applies implicitly: its damping and its dry friction."""
    tension, excess = agonist + antagonist, overstretch(state, value)
    stop = body.stretch_stiffness * value.stretch_share * abs(excess)
    torque = value.agonist_gain * agonist - value.antagonist_gain * antagonist + value.bias + state.push
    torque -= (value.stiffness + value.pressure_stiffness * tension) * state.angle
    torque -= stop * excess + value.hysteresis * state.memory
    friction = value.friction * load(value, tension, neighbours) * (1.0 + state.grip)
    friction *= 1.0 + value.breakaway / (1.0 + (state.speed / BREAKAWAY_SPEED) ** 2)
    return torque, value.damping + STEP_S * stop, friction  # that damping keeps a stop of any stiffness stable


@compiled
def rigid_body(
    q1: float, q2: float, q3: float, v1: float, v2: float, v3: float, body: Record, geometry: Floats
) -> tuple[float, ...]:
    """Return `inertias_and_torques` at these angles and speeds of joints 1 to 3."""
    return inertias_and_torques(_sine(q1), _sine(-q2), _sine(-q2 - q3), (v1, v2, v3), body, geometry)


@compiled
def _slide(momentum: float, inertia: float, damping: float, friction: float, creep: float) -> float:
    """Solve momentum = (inertia + h damping) v + h friction v / (|v| + creep) for the speed v at the step's end."""
    inertia += STEP_S * damping
    spare = abs(momentum) - STEP_S * friction - inertia * creep
    root = math.sqrt(spare * spare + 4.0 * inertia * creep * abs(momentum))
    return math.copysign((spare + root) * (0.5 / inertia), momentum)


@compiled
def _turn(state: Record, value: Record) -> None:
    reach, angle = value.stretch + HARD_STOP, state.angle + STEP_S * state.speed
    held = min(max(angle, value.stretch_centre - reach), value.stretch_centre + reach)
    state.angle, state.speed = held, state.speed if held == angle else 0.0
    travel = state.speed * (STEP_S / HYSTERESIS_TRAVEL)
    state.memory = (state.memory + travel) / (1.0 + abs(travel))


@compiled
def _sine(angle: float) -> tuple[float, float]:
    """Return sine and cosine, to 1e-4 within ±270°. That is ample for inertias, and several times faster than libm."""
    quarter = 0.25 * angle
    square = quarter * quarter
    sin = quarter * (1.0 + square * (-1 / 6 + square * (1 / 120 - square * (1 / 5040))))
    cos = 1.0 + square * (-1 / 2 + square * (1 / 24 + square * (-1 / 720 + square * (1 / 40320))))
    sin, cos = 2.0 * sin * cos, cos * cos - sin * sin
    return 2.0 * sin * cos, cos * cos - sin * sin
