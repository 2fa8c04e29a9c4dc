"""Optional corrections to the simulated arm, compiled. conf/robot/sim_residual.yaml lists the terms."""

import math

import numpy as np

from mtt import JOINTS, MUSCLES, STEP_S, Floats
from mtt_plugins.compiling import inlined
from mtt_plugins.physics.records import Record
from mtt_plugins.robots.sim.settings import SUBSTEP_S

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


@inlined
def move_valves(
    arm: int,
    substep: int,
    angles: Floats,
    speeds: Floats,
    pressures: Floats,
    rates: Floats,
    commands: Floats,
    body: Record,
    muscle_terms: np.ndarray,
    arm_terms: np.ndarray,
) -> None:
    # A command that arrives within a substep counts in part, so that a fit sees the delay's effect as smooth.
    late = max(body.delay_s - substep * SUBSTEP_S, 0.0)
    age = int(late / STEP_S)
    older, older_share = min(age + 1, commands.shape[1] - 1), min((late - age * STEP_S) / SUBSTEP_S, 1.0)
    whole = arm_terms[0]
    for muscle in range(MUSCLES):
        term, pressure, rate = muscle_terms[muscle], pressures[arm, muscle], rates[arm, muscle]
        command = commands[arm, age, muscle]
        command += older_share * (commands[arm, older, muscle] - command)
        frequency = min(body.valve_frequency * _share(term.frequency), FASTEST_VALVE)
        braking = min(2.0 * body.valve_damping * _share(term.damping) * frequency * SUBSTEP_S, 1.5)
        rate += SUBSTEP_S * frequency**2 * (command - pressure) - braking * rate
        fill = body.fill_rate * _share(term.fill) * _share(whole.fill_by_pressure * (pressure - 0.5))
        vent = body.vent_rate * _share(term.vent) * _share(whole.vent_by_pressure * (pressure - 0.5))
        rates[arm, muscle] = rate = min(max(rate, -vent), fill)
        side = 1.0 - 2.0 * (muscle % 2)  # an agonist shortens as the angle grows
        rate *= _share(-term.volume * side * angles[arm, muscle // 2])
        rate -= term.squeeze * side * speeds[arm, muscle // 2] * (pressure + 0.5)
        pressures[arm, muscle] += SUBSTEP_S * rate


@inlined
def correct_joints(
    arm: int,
    angles: Floats,
    speeds: Floats,
    pressures: Floats,
    hysteresis: Floats,
    joints: np.ndarray,
    joint_terms: np.ndarray,
    corrected: np.ndarray,
) -> None:
    """Fold the terms into this moment's bias, damping and friction, which the plain rigid body then takes."""
    for joint in range(JOINTS):
        term, other, speed = joint_terms[joint], JOINTS - 1 - joint, speeds[arm, joint]
        # Polynomials run away outside the range that they were fitted on.
        reach = joints[arm, joint].stretch + 0.2
        angle = min(max(angles[arm, joint], -reach), reach)
        drive = pressures[arm, 2 * joint] - pressures[arm, 2 * joint + 1]
        tension = pressures[arm, 2 * joint] + pressures[arm, 2 * joint + 1] - 1.0
        travel = SUBSTEP_S / HYSTERESIS_TRAVEL * math.exp(term.hysteresis_sharpness) * speed
        hysteresis[arm, joint] = memory = (hysteresis[arm, joint] + travel) / (1.0 + abs(travel))
        corrected[arm, joint].bias = (
            joints[arm, joint].bias
            + drive * (term.drive_curve * tension + angle * (term.drive_by_angle + angle * term.drive_by_angle_squared))
            + angle**2 * (term.angle_squared + angle * term.angle_cubed)
            + term.neighbour_drive * (pressures[arm, 2 * other] - pressures[arm, 2 * other + 1])
            + term.neighbour_angle * angles[arm, other]
            - term.hysteresis * (tension + 1.0) * memory
        )
        damping = joints[arm, joint].damping + term.damping_by_pressure * tension + term.damping_by_drive * drive
        friction = joints[arm, joint].friction + term.friction_by_pressure * tension
        friction += drive * (term.friction_by_drive + term.friction_by_stretch * angle) + term.friction_by_angle * angle
        friction *= 1.0 + term.breakaway / (1.0 + (speed / BREAKAWAY_SPEED) ** 2)
        corrected[arm, joint].damping = max(damping, 0.0)
        corrected[arm, joint].friction = max(friction, 0.0)


@inlined
def _share(added: float) -> float:
    return max(1.0 + added, LEAST_SHARE)
