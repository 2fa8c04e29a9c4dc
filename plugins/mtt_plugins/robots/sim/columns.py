"""The simulated arm's substeps, and where its kernels find each parameter."""

from mtt import STEP_S

SUBSTEPS = 5  # 2 ms is stable because damping and friction are implicit
SUBSTEP_S = STEP_S / SUBSTEPS

# Columns of the (N, 4, 9) joint parameters.
JOINT_PARAMETERS = (
    *("agonist_gain", "antagonist_gain", "bias", "stiffness", "pressure_stiffness"),
    *("damping", "friction", "rotor_inertia", "stretch_angle"),
)
AGONIST, ANTAGONIST, BIAS, STIFFNESS, PRESSURE_STIFFNESS, DAMPING, FRICTION, ROTOR, STRETCH_ANGLE = range(9)
# Columns of the (N, 9) parameters of each whole arm.
ARM_PARAMETERS = (
    *("valve_frequency", "valve_damping", "fill_rate", "vent_rate", "delay_s"),
    *("elbow_mass", "racket_mass", "stretch_stiffness", "friction_speed"),
)
FREQUENCY, VALVE_DAMPING, FILL, VENT, DELAY, ELBOW_MASS, RACKET_MASS, STRETCH, FRICTION_SPEED = range(9)
