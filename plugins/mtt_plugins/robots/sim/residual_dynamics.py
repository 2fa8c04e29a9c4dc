"""The simulated arm's step with learned corrections, compiled. conf/robot/sim_residual.yaml lists the terms."""

import math

import numpy as np

from mtt import JOINTS, MUSCLES, STEP_S, Floats
from mtt_plugins.compiling import compiled, inlined
from mtt_plugins.robots.sim import dynamics as base
from mtt_plugins.robots.sim.dynamics import SUBSTEP_S, SUBSTEPS

JOINT_TERMS = (
    *("drive_curve", "drive_by_angle", "drive_by_angle_squared", "angle_squared", "angle_cubed"),
    *("neighbour_drive", "neighbour_angle", "hysteresis", "hysteresis_sharpness"),
    *("damping_by_pressure", "damping_by_drive"),
    *("friction_by_pressure", "friction_by_drive", "friction_by_stretch", "friction_by_angle", "breakaway"),
)
MUSCLE_TERMS = ("frequency", "damping", "fill", "vent", "volume", "squeeze")
ARM_TERMS = ("fill_by_pressure", "vent_by_pressure", "speed_lag")

HYSTERESIS_TRAVEL = 0.1  # rad
BREAKAWAY_SPEED = 0.2  # rad/s
FASTEST_VALVE = 250.0  # rad/s; beyond that, the substeps are unstable
LEAST_SHARE = 0.1  # no correction shrinks a valve's value below this share


@compiled
def step_arms(
    motion: tuple[Floats, ...],
    desired: Floats,
    parameters: tuple[Floats, ...],
    terms: tuple[np.ndarray, ...],
    outputs: tuple[Floats, ...],
) -> None:
    """Advance all arms in place by one control step. Shapes are those of `sim_dynamics.step_arms`.

    Args:
        motion: angles, speeds, pressures, their rates, the commands, and the (N, 4) hysteresis.
        desired: the new command.
        parameters: those of the joints and of the arms, and the geometry.
        terms: records of the corrections, for 4 joints, 8 muscles and 1 arm.
        outputs: receive the racket's path and normals, and the (N, 4) speeds as reported.
    """
    angles, speeds, pressures, rates, commands, hysteresis = motion
    joints, arms, geometry = parameters
    joint_terms, muscle_terms, arm_terms = terms
    path, normals, reported = outputs
    sines = base.begin_step(angles, commands, desired, path, normals)
    before, corrected = angles.copy(), joints.copy()
    turning = np.empty(JOINTS)
    for joint in range(JOINTS):
        turning[joint] = SUBSTEP_S / HYSTERESIS_TRAVEL * math.exp(joint_terms[joint].hysteresis_sharpness)
    for substep in range(SUBSTEPS):
        for arm in range(len(angles)):
            _move_valves(arm, substep, angles, speeds, pressures, rates, commands, arms, muscle_terms, arm_terms)
            _correct_joints(arm, angles, speeds, pressures, hysteresis, joints, joint_terms, turning, corrected)
            base.move_body(arm, angles, sines, speeds, pressures, corrected, arms, geometry)
        base.end_substep(substep, angles, sines, geometry, path, normals)
    for arm in range(len(angles)):
        for joint in range(JOINTS):
            mean_speed = (angles[arm, joint] - before[arm, joint]) / STEP_S
            reported[arm, joint] = speeds[arm, joint] + arm_terms[0].speed_lag * (mean_speed - speeds[arm, joint])


@inlined
def _move_valves(
    arm: int,
    substep: int,
    angles: Floats,
    speeds: Floats,
    pressures: Floats,
    rates: Floats,
    commands: Floats,
    arms: Floats,
    muscle_terms: np.ndarray,
    arm_terms: np.ndarray,
) -> None:
    # A command that arrives within a substep counts in part, so that a fit sees the delay's effect as smooth.
    late = max(arms[arm, base.DELAY] - substep * SUBSTEP_S, 0.0)
    age = int(late / STEP_S)
    older, older_share = min(age + 1, commands.shape[1] - 1), min((late - age * STEP_S) / SUBSTEP_S, 1.0)
    whole = arm_terms[0]
    for muscle in range(MUSCLES):
        term, pressure, rate = muscle_terms[muscle], pressures[arm, muscle], rates[arm, muscle]
        command = commands[arm, age, muscle]
        command += older_share * (commands[arm, older, muscle] - command)
        frequency = min(arms[arm, base.FREQUENCY] * _share(term.frequency), FASTEST_VALVE)
        braking = min(2.0 * arms[arm, base.VALVE_DAMPING] * _share(term.damping) * frequency * SUBSTEP_S, 1.5)
        rate += SUBSTEP_S * frequency**2 * (command - pressure) - braking * rate
        fill = arms[arm, base.FILL] * _share(term.fill) * _share(whole.fill_by_pressure * (pressure - 0.5))
        vent = arms[arm, base.VENT] * _share(term.vent) * _share(whole.vent_by_pressure * (pressure - 0.5))
        rates[arm, muscle] = rate = min(max(rate, -vent), fill)
        side = 1.0 - 2.0 * (muscle % 2)  # an agonist shortens as the angle grows
        rate *= _share(-term.volume * side * angles[arm, muscle // 2])
        rate -= term.squeeze * side * speeds[arm, muscle // 2] * (pressure + 0.5)
        pressures[arm, muscle] += SUBSTEP_S * rate


@inlined
def _correct_joints(
    arm: int,
    angles: Floats,
    speeds: Floats,
    pressures: Floats,
    hysteresis: Floats,
    joints: Floats,
    joint_terms: np.ndarray,
    turning: Floats,
    corrected: Floats,
) -> None:
    """Fold the terms into this moment's bias, damping and friction, which the plain rigid body then takes."""
    for joint in range(JOINTS):
        term, other, speed = joint_terms[joint], JOINTS - 1 - joint, speeds[arm, joint]
        # Polynomials run away outside the range that they were fitted on.
        reach = joints[arm, joint, base.STRETCH_ANGLE] + 0.2
        angle = min(max(angles[arm, joint], -reach), reach)
        drive = pressures[arm, 2 * joint] - pressures[arm, 2 * joint + 1]
        tension = pressures[arm, 2 * joint] + pressures[arm, 2 * joint + 1] - 1.0
        travel = turning[joint] * speed
        hysteresis[arm, joint] = memory = (hysteresis[arm, joint] + travel) / (1.0 + abs(travel))
        corrected[arm, joint, base.BIAS] = (
            joints[arm, joint, base.BIAS]
            + drive * (term.drive_curve * tension + angle * (term.drive_by_angle + angle * term.drive_by_angle_squared))
            + angle**2 * (term.angle_squared + angle * term.angle_cubed)
            + term.neighbour_drive * (pressures[arm, 2 * other] - pressures[arm, 2 * other + 1])
            + term.neighbour_angle * angles[arm, other]
            - term.hysteresis * (tension + 1.0) * memory
        )
        damping = joints[arm, joint, base.DAMPING] + term.damping_by_pressure * tension + term.damping_by_drive * drive
        friction = joints[arm, joint, base.FRICTION] + term.friction_by_pressure * tension
        friction += drive * (term.friction_by_drive + term.friction_by_stretch * angle) + term.friction_by_angle * angle
        friction *= 1.0 + term.breakaway / (1.0 + (speed / BREAKAWAY_SPEED) ** 2)
        corrected[arm, joint, base.DAMPING] = max(damping, 0.0)
        corrected[arm, joint, base.FRICTION] = max(friction, 0.0)


@inlined
def _share(added: float) -> float:
    return max(1.0 + added, LEAST_SHARE)
