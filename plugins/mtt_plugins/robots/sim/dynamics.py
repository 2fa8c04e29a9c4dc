"""The equations of the simulated muscle arm, compiled. docs/reference/arm.md gives them in words."""

import math

import numpy as np

from mtt import JOINTS, MUSCLES, STEP_S, Floats, Indices
from mtt_plugins.compiling import compiled, inlined
from mtt_plugins.physics.kinematics import find_sines, racket_at
from mtt_plugins.physics.records import Record, record_type
from mtt_plugins.physics.rigid_body import inertias_and_torques
from mtt_plugins.robots.sim import residual
from mtt_plugins.robots.sim.settings import SUBSTEP_S, SUBSTEPS

# A parameter has the name of its key in conf/robot/sim.yaml.
JOINT = record_type(
    *("agonist_gain", "antagonist_gain", "bias", "stiffness", "pressure_stiffness"),
    *("damping", "friction", "rotor_inertia", "stretch"),
)
BODY = record_type(
    *("valve_frequency", "valve_damping", "fill_rate", "vent_rate", "delay_s"),
    *("elbow_mass", "racket_mass", "stretch_stiffness", "friction_speed"),
)


@compiled
def step_arms(
    angles: Floats,
    speeds: Floats,
    pressures: Floats,
    rates: Floats,
    commands: Floats,
    desired: Floats,
    joints: np.ndarray,
    bodies: np.ndarray,
    geometry: Floats,
    path: Floats,
    normals: Floats,
    hysteresis: Floats,
    terms: tuple[np.ndarray, ...] | None,
    widest: Floats,
) -> None:
    """Advance all arms in place by one control step.

    Args:
        angles, speeds: (N, 4) rad and rad/s.
        pressures, rates: (N, 8) shares of the range, and their change per second.
        commands: (N, H, 8) the last H desired pressures, newest first, for the valves' delay.
        desired: (N, 8) the new command, which is clipped in place.
        joints, bodies: (N, 4) and (N, 1) parameters.
        geometry: see `arm_geometry`.
        path, normals: (N, SUBSTEPS + 1, 3) receive the racket's poses over the step.
        hysteresis, terms: the (N, 4) state of the corrections, and their records for 4 joints, 8 muscles and 1 arm.
        widest: (4,) rad, the greatest size of each angle so far.
    """
    corrected = joints if terms is None else joints.copy()
    sines = _begin_step(angles, commands, desired, path, normals)
    # Arms are the inner loop: they are independent, so the processor can overlap their long chains of arithmetic.
    for substep in range(SUBSTEPS):
        for arm in range(len(angles)):
            body = bodies[arm, 0]
            if terms is None:  # numba compiles only the branch that is taken
                _move_valves(arm, substep, pressures, rates, commands, body)
            else:
                residual.move_valves(arm, substep, angles, speeds, pressures, rates, commands, body, terms[1], terms[2])
                residual.correct_joints(arm, angles, speeds, pressures, hysteresis, joints, terms[0], corrected)
            _move_body(arm, angles, sines, speeds, pressures, corrected, body, geometry)
        _end_substep(substep, angles, sines, geometry, path, normals)
    for arm in range(len(angles)):
        for joint in range(JOINTS):
            widest[joint] = max(widest[joint], abs(angles[arm, joint]))


@compiled
def stand_still(chosen: Indices, angles: Floats, geometry: Floats, path: Floats, normals: Floats) -> None:
    """Fill the racket paths of the `chosen` arms with their present pose."""
    sines = np.empty((2, len(chosen), JOINTS))
    find_sines(angles[chosen], sines)
    for index, arm in enumerate(chosen):
        for sample in range(SUBSTEPS + 1):
            _place_racket(arm, sample, racket_at(index, sines, geometry), path, normals)


@compiled
def _begin_step(angles: Floats, commands: Floats, desired: Floats, path: Floats, normals: Floats) -> Floats:
    """Queue the new command, and start each racket's path where the last one ended. Return the arms' `find_sines`."""
    for arm in range(len(commands)):
        for muscle in range(MUSCLES):
            for age in range(commands.shape[1] - 1, 0, -1):
                commands[arm, age, muscle] = commands[arm, age - 1, muscle]
            commands[arm, 0, muscle] = desired[arm, muscle] = min(max(desired[arm, muscle], 0.0), 1.0)
        for axis in range(3):
            path[arm, 0, axis] = path[arm, SUBSTEPS, axis]
            normals[arm, 0, axis] = normals[arm, SUBSTEPS, axis]
    sines = np.empty((2, len(angles), JOINTS))
    find_sines(angles, sines)
    return sines


@inlined
def _end_substep(substep: int, angles: Floats, sines: Floats, geometry: Floats, path: Floats, normals: Floats) -> None:
    """Bring `sines` up to date with the new angles, and extend the rackets' paths."""
    find_sines(angles, sines)
    for arm in range(len(angles)):
        _place_racket(arm, substep + 1, racket_at(arm, sines, geometry), path, normals)


@inlined
def _place_racket(arm: int, sample: int, pose: tuple[float, ...], path: Floats, normals: Floats) -> None:
    for axis in range(3):
        path[arm, sample, axis] = pose[axis]
        normals[arm, sample, axis] = pose[3 + axis]


@inlined
def _move_valves(arm: int, substep: int, pressures: Floats, rates: Floats, commands: Floats, body: Record) -> None:
    age = max(math.ceil((body.delay_s - (substep + 0.5) * SUBSTEP_S) / STEP_S), 0)
    frequency = body.valve_frequency
    for muscle in range(MUSCLES):
        error = commands[arm, age, muscle] - pressures[arm, muscle]
        rate = rates[arm, muscle]
        rate += SUBSTEP_S * frequency * (frequency * error - 2.0 * body.valve_damping * rate)
        rates[arm, muscle] = min(max(rate, -body.vent_rate), body.fill_rate)
        pressures[arm, muscle] += SUBSTEP_S * rates[arm, muscle]


@inlined
def _joint_forces(
    arm: int, joint: int, angles: Floats, speeds: Floats, pressures: Floats, joints: np.ndarray, body: Record
) -> tuple[float, float]:
    """Return the muscles' torque, N·m, and the resistance to motion, N·m·s/rad, which is applied implicitly."""
    angle, speed, value = angles[arm, joint], speeds[arm, joint], joints[arm, joint]
    agonist, antagonist = pressures[arm, 2 * joint], pressures[arm, 2 * joint + 1]
    torque = value.agonist_gain * agonist - value.antagonist_gain * antagonist + value.bias
    torque -= (value.stiffness + value.pressure_stiffness * (agonist + antagonist)) * angle
    torque -= math.copysign(body.stretch_stiffness * max(abs(angle) - value.stretch, 0.0) ** 2, angle)
    return torque, value.damping + value.friction / math.sqrt(speed**2 + body.friction_speed**2)


@inlined
def _move_body(
    arm: int,
    angles: Floats,
    sines: Floats,
    speeds: Floats,
    pressures: Floats,
    joints: np.ndarray,
    body: Record,
    geometry: Floats,
) -> None:
    """Advance one arm's joints by a substep."""
    v1, v2, v3, v4 = speeds[arm, 0], speeds[arm, 1], speeds[arm, 2], speeds[arm, 3]
    base, upper = (sines[0, arm, 0], sines[1, arm, 0]), (sines[0, arm, 1], sines[1, arm, 1])
    fore = sines[0, arm, 2], sines[1, arm, 2]
    m11, m22, m23, m33, on1, on2, on3 = inertias_and_torques(base, upper, fore, (v1, v2, v3), body, geometry)
    m11, m22 = m11 + joints[arm, 0].rotor_inertia, m22 + joints[arm, 1].rotor_inertia
    m33, m44 = m33 + joints[arm, 2].rotor_inertia, joints[arm, 3].rotor_inertia

    # Solve (M + h R) v' = M v + h torque. Only joints 2 and 3 share inertia.
    h = SUBSTEP_S
    torque1, resistance1 = _joint_forces(arm, 0, angles, speeds, pressures, joints, body)
    torque2, resistance2 = _joint_forces(arm, 1, angles, speeds, pressures, joints, body)
    torque3, resistance3 = _joint_forces(arm, 2, angles, speeds, pressures, joints, body)
    torque4, resistance4 = _joint_forces(arm, 3, angles, speeds, pressures, joints, body)
    momentum2 = m22 * v2 + m23 * v3 + h * (torque2 + on2)
    momentum3 = m23 * v2 + m33 * v3 + h * (torque3 + on3)
    a22, a33 = m22 + h * resistance2, m33 + h * resistance3
    determinant = a22 * a33 - m23 * m23
    speeds[arm, 0] = (m11 * v1 + h * (torque1 + on1)) / (m11 + h * resistance1)
    speeds[arm, 1] = (a33 * momentum2 - m23 * momentum3) / determinant
    speeds[arm, 2] = (a22 * momentum3 - m23 * momentum2) / determinant
    speeds[arm, 3] = (m44 * v4 + h * torque4) / (m44 + h * resistance4)
    for joint in range(JOINTS):
        angles[arm, joint] += h * speeds[arm, joint]
