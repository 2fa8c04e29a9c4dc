"""The equations of the simulated muscle arm, compiled. docs/reference/arm.md gives them in words."""

import math

import numpy as np

from mtt import JOINTS, MUSCLES, STEP_S, Floats, Indices
from mtt_plugins.compiling import compiled, inlined
from mtt_plugins.physics.kinematics import FOREARM, UP, UPPER_ARM, find_sines, racket_at
from mtt_plugins.robots.sim import columns, residual
from mtt_plugins.robots.sim.columns import SUBSTEP_S, SUBSTEPS

GRAVITY = 9.81  # m/s²


@compiled
def step_arms(
    angles: Floats,
    speeds: Floats,
    pressures: Floats,
    rates: Floats,
    commands: Floats,
    desired: Floats,
    joints: Floats,
    arms: Floats,
    geometry: Floats,
    path: Floats,
    normals: Floats,
    hysteresis: Floats,
    terms: tuple[np.ndarray, ...] | None,
) -> None:
    """Advance all arms in place by one control step.

    Args:
        angles, speeds: (N, 4) rad and rad/s.
        pressures, rates: (N, 8) shares of the range, and their change per second.
        commands: (N, H, 8) the last H desired pressures, newest first, for the valves' delay.
        desired: (N, 8) the new command.
        joints, arms: the parameters, in the order of columns.py.
        geometry: see `arm_geometry`.
        path, normals: (N, SUBSTEPS + 1, 3) receive the racket's poses over the step.
        hysteresis, terms: the (N, 4) state of the corrections, and their records for 4 joints, 8 muscles and 1 arm.
    """
    corrected = joints if terms is None else joints.copy()
    sines = _begin_step(angles, commands, desired, path, normals)
    # Arms are the inner loop: they are independent, so the processor can overlap their long chains of arithmetic.
    for substep in range(SUBSTEPS):
        for arm in range(len(angles)):
            if terms is None:  # numba compiles only the branch that is taken
                _move_valves(arm, substep, pressures, rates, commands, arms)
            else:
                residual.move_valves(arm, substep, angles, speeds, pressures, rates, commands, arms, terms[1], terms[2])
                residual.correct_joints(arm, angles, speeds, pressures, hysteresis, joints, terms[0], corrected)
            _move_body(arm, angles, sines, speeds, pressures, corrected, arms, geometry)
        _end_substep(substep, angles, sines, geometry, path, normals)


@compiled
def stand_still(chosen: Indices, angles: Floats, geometry: Floats, path: Floats, normals: Floats) -> None:
    """Fill the racket paths of the `chosen` arms with their present pose."""
    sines = np.empty((2, len(chosen), JOINTS))
    find_sines(angles[chosen], sines)
    for index, arm in enumerate(chosen):
        for sample in range(SUBSTEPS + 1):
            _place_racket(arm, sample, racket_at(index, sines, geometry), path, normals)


@inlined
def _begin_step(angles: Floats, commands: Floats, desired: Floats, path: Floats, normals: Floats) -> Floats:
    """Queue the new command, and start each racket's path where the last one ended. Return the arms' `find_sines`."""
    for arm in range(len(commands)):
        for muscle in range(MUSCLES):
            for age in range(commands.shape[1] - 1, 0, -1):
                commands[arm, age, muscle] = commands[arm, age - 1, muscle]
            commands[arm, 0, muscle] = min(max(desired[arm, muscle], 0.0), 1.0)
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
def _move_valves(arm: int, substep: int, pressures: Floats, rates: Floats, commands: Floats, arms: Floats) -> None:
    age = max(math.ceil((arms[arm, columns.DELAY] - (substep + 0.5) * SUBSTEP_S) / STEP_S), 0)
    frequency = arms[arm, columns.FREQUENCY]
    for muscle in range(MUSCLES):
        error = commands[arm, age, muscle] - pressures[arm, muscle]
        rate = rates[arm, muscle]
        rate += SUBSTEP_S * frequency * (frequency * error - 2.0 * arms[arm, columns.VALVE_DAMPING] * rate)
        rates[arm, muscle] = min(max(rate, -arms[arm, columns.VENT]), arms[arm, columns.FILL])
        pressures[arm, muscle] += SUBSTEP_S * rates[arm, muscle]


@inlined
def _joint_forces(
    arm: int, joint: int, angles: Floats, speeds: Floats, pressures: Floats, joints: Floats, arms: Floats
) -> tuple[float, float]:
    """Return the muscles' torque, N·m, and the resistance to motion, N·m·s/rad, which is applied implicitly."""
    angle, speed = angles[arm, joint], speeds[arm, joint]
    agonist, antagonist = pressures[arm, 2 * joint], pressures[arm, 2 * joint + 1]
    stiffness = joints[arm, joint, columns.STIFFNESS] + joints[arm, joint, columns.PRESSURE_STIFFNESS] * (
        agonist + antagonist
    )
    overstretch = max(abs(angle) - joints[arm, joint, columns.STRETCH_ANGLE], 0.0)
    torque = (
        joints[arm, joint, columns.AGONIST] * agonist
        - joints[arm, joint, columns.ANTAGONIST] * antagonist
        + joints[arm, joint, columns.BIAS]
        - stiffness * angle
        - math.copysign(arms[arm, columns.STRETCH] * overstretch**2, angle)
    )
    friction = joints[arm, joint, columns.FRICTION] / math.sqrt(speed**2 + arms[arm, columns.FRICTION_SPEED] ** 2)
    return torque, joints[arm, joint, columns.DAMPING] + friction


@inlined
def _move_body(
    arm: int,
    angles: Floats,
    sines: Floats,
    speeds: Floats,
    pressures: Floats,
    joints: Floats,
    arms: Floats,
    geometry: Floats,
) -> None:
    """One substep of Lagrange's equations for point masses at elbow and racket, in the links' tilts from vertical."""
    upper, fore = geometry[UPPER_ARM], geometry[FOREARM]
    elbow_mass, racket_mass = arms[arm, columns.ELBOW_MASS], arms[arm, columns.RACKET_MASS]
    v1, v2, v3, v4 = speeds[arm, 0], speeds[arm, 1], speeds[arm, 2], speeds[arm, 3]
    upper_rate, fore_rate = -v2, -v2 - v3
    sin_upper, cos_upper = sines[0, arm, 1], sines[1, arm, 1]
    sin_fore, cos_fore = sines[0, arm, 2], sines[1, arm, 2]
    elbow_radius = upper * sin_upper  # from the vertical axis
    racket_radius = elbow_radius + fore * sin_fore
    # Half the change of the inertia about the vertical with each tilt: the source of centrifugal and Coriolis terms.
    upper_lever = (elbow_mass * elbow_radius + racket_mass * racket_radius) * upper * cos_upper
    fore_lever = racket_mass * racket_radius * fore * cos_fore
    coupling = racket_mass * upper * fore
    sin_bend, cos_bend = sin_upper * cos_fore - cos_upper * sin_fore, cos_upper * cos_fore + sin_upper * sin_fore
    on_upper = upper_lever * v1**2 - coupling * sin_bend * fore_rate**2
    # The world's vertical along joint 1's axis, outwards from it, and against its turning: (1, 0, 0) if upright.
    sin1, cos1 = sines[0, arm, 0], sines[1, arm, 0]
    up, up_outwards = geometry[UP + 2], geometry[UP] * cos1 - geometry[UP + 1] * sin1
    up_behind = geometry[UP] * sin1 + geometry[UP + 1] * cos1
    on_upper += (elbow_mass + racket_mass) * GRAVITY * (up * elbow_radius - up_outwards * upper * cos_upper)
    on_fore = fore_lever * v1**2 + coupling * sin_bend * upper_rate**2
    on_fore += racket_mass * GRAVITY * fore * (up * sin_fore - up_outwards * cos_fore)

    m11 = elbow_mass * elbow_radius**2 + racket_mass * racket_radius**2 + joints[arm, 0, columns.ROTOR]
    m23 = racket_mass * fore**2 + coupling * cos_bend
    m22 = (elbow_mass + racket_mass) * upper**2 + coupling * cos_bend + m23 + joints[arm, 1, columns.ROTOR]
    m33 = racket_mass * fore**2 + joints[arm, 2, columns.ROTOR]
    m44 = joints[arm, 3, columns.ROTOR]

    # Solve (M + h R) v' = M v + h torque. Only joints 2 and 3 share inertia.
    h = SUBSTEP_S
    torque1, resistance1 = _joint_forces(arm, 0, angles, speeds, pressures, joints, arms)
    torque2, resistance2 = _joint_forces(arm, 1, angles, speeds, pressures, joints, arms)
    torque3, resistance3 = _joint_forces(arm, 2, angles, speeds, pressures, joints, arms)
    torque4, resistance4 = _joint_forces(arm, 3, angles, speeds, pressures, joints, arms)
    torque1 -= 2.0 * (upper_lever * upper_rate + fore_lever * fore_rate) * v1
    torque1 += GRAVITY * up_behind * (elbow_mass * elbow_radius + racket_mass * racket_radius)
    momentum2 = m22 * v2 + m23 * v3 + h * (torque2 - on_upper - on_fore)
    momentum3 = m23 * v2 + m33 * v3 + h * (torque3 - on_fore)
    a22, a33 = m22 + h * resistance2, m33 + h * resistance3
    determinant = a22 * a33 - m23 * m23
    speeds[arm, 0] = (m11 * v1 + h * torque1) / (m11 + h * resistance1)
    speeds[arm, 1] = (a33 * momentum2 - m23 * momentum3) / determinant
    speeds[arm, 2] = (a22 * momentum3 - m23 * momentum2) / determinant
    speeds[arm, 3] = (m44 * v4 + h * torque4) / (m44 + h * resistance4)
    for joint in range(JOINTS):
        angles[arm, joint] += h * speeds[arm, joint]
