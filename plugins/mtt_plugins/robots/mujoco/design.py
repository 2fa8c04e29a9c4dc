"""The build of the MuJoCo arm: its design values, the individuals drawn from them, and their rigid bodies."""

from dataclasses import dataclass

import numpy as np

from mtt import JOINTS, Floats, Scene

TIMESTEP_S = 0.002
VARIATION = 0.2  # an individual's values lie up to this share above or below the design's

# For each joint. Both muscles of a pair start from the same value, and then vary independently.
_MUSCLE_DESIGN = {
    "area": [1.9e-4, 1.7e-4, 1.15e-4, 0.65e-4],  # m², the cross-section at rest
    "length": [0.22, 0.22, 0.22, 0.22],  # m, at rest
    "rubber": [900.0, 1100.0, 600.0, 600.0],  # N for a strain of 1: the bladder's own elasticity
    "viscosity": [0.5, 0.9, 0.5, 0.8],  # s/m: share by which the force falls for each m/s of shortening
    "drag": [120.0, 450.0, 90.0, 120.0],  # N s/m, of the tendon in its sheath
    "hysteresis": [0.08, 0.08, 0.07, 0.08],  # share of the force that the braid's friction adds or takes
    "hysteresis_travel": [0.002, 0.002, 0.002, 0.002],  # m over which that friction turns round
    "valve_gain": [6.0, 6.0, 6.0, 6.0],  # opening for an error of the whole range
    "spool_s": [0.009, 0.009, 0.009, 0.009],  # time constant of the opening
    "fill": [13.5, 13.5, 15.0, 16.5],  # bar/s for a pressure drop of 1 bar across the open valve
    "vent": [22.5, 22.5, 24.0, 25.5],
}
MUSCLE = np.dtype([(name, float) for name in (*_MUSCLE_DESIGN, "pulley", "neutral", "taut")])
_JOINT_DESIGN = {
    "friction": [0.7, 0.6, 0.2, 0.3],  # N m, when sliding without load
    "load_friction": [0.07, 0.07, 0.06, 0.1],  # share of the two tendons' torques that the bearing adds
    "breakaway": [0.35, 0.35, 0.35, 0.35],  # share by which friction is higher at rest
}
JOINT = np.dtype([(name, float) for name in _JOINT_DESIGN])

_PULLEY_M = [0.030, 0.024, 0.017, 0.016]
_NEUTRAL_DEG = [0.0, -28.0, -20.0, 0.0]  # where both muscles of a pair are equally long
_TAUT_DEG = [66.0, 72.0, 90.0, 58.0]  # beyond this the stretched muscle's braid locks
_START_DEG = [0.0, -35.0, -4.0, 0.0]
_ROTOR = [0.012, 0.012, 0.004, 0.008]  # kg m²
_MASS = [0.42, 0.16, 0.12]  # kg: upper arm, forearm, racket
_DELAY_S = 0.016
_ELBOW_IDLER_M = 0.002  # the elbow's tendons pass the shoulder off its axis, which couples the two joints


@dataclass(frozen=True)
class Individual:
    muscles: np.ndarray  # (8,) of MUSCLE; each joint's agonist, then its antagonist
    joints: np.ndarray  # (4,) of JOINT
    start: Floats  # (4,) rad
    delay_substeps: int
    xml: str


def draw_individual(variant: int, scene: Scene) -> Individual:
    """Return arm number `variant`. It depends on no seed, so every run meets the same arm."""
    rng = np.random.default_rng(variant)

    def varied(design: Floats | list[float] | float) -> Floats:
        return np.asarray(design) * rng.uniform(1 - VARIATION, 1 + VARIATION, np.shape(design))

    muscles, joints = np.zeros(2 * JOINTS, MUSCLE), np.zeros(JOINTS, JOINT)
    for name, design in _MUSCLE_DESIGN.items():
        muscles[name] = varied(np.repeat(design, 2))
    for name, design in _JOINT_DESIGN.items():
        joints[name] = varied(design)
    # Pulleys are machined, so they do not vary. An agonist shortens as its joint's angle grows.
    muscles["pulley"] = np.repeat(_PULLEY_M, 2)
    shortening = muscles["pulley"] * np.tile([1.0, -1.0], JOINTS)
    muscles["neutral"] = shortening * np.radians(np.repeat(_NEUTRAL_DEG + rng.uniform(-3, 3, JOINTS), 2))
    muscles["taut"] = -muscles["pulley"] * np.radians(np.repeat(_TAUT_DEG, 2))
    start = np.radians(_START_DEG + rng.uniform(-2, 2, JOINTS))
    delay = round(float(varied(_DELAY_S)) / TIMESTEP_S)
    return Individual(muscles, joints, start, delay, _bodies(scene, varied(_MASS), varied(_ROTOR), shortening))


def _bodies(scene: Scene, mass: Floats, rotor: Floats, shortening: Floats) -> str:
    """Return the MJCF model. A fixed tendon is a cable on a round pulley: its travel is radius times angle."""
    tendons = motors = ""
    for muscle, radius in enumerate(shortening):
        joint = muscle // 2 + 1
        idler = f'<joint joint="q2" coef="{np.sign(radius) * _ELBOW_IDLER_M}"/>' if joint == 3 else ""
        tendons += f'<fixed name="t{muscle}"><joint joint="q{joint}" coef="{radius}"/>{idler}</fixed>'
        motors += f'<motor tendon="t{muscle}"/>'
    handle = max(scene.forearm - scene.racket_radius, scene.forearm / 2)
    shoulder, axes = (" ".join(map(str, values)) for values in (scene.shoulder, scene.mount.T[:2].flat))
    return f"""
    <mujoco model="muscle arm">
      <option timestep="{TIMESTEP_S}"><flag contact="disable" warmstart="disable"/></option>
      <default><joint solreffriction="0.004 1" solimpfriction="0.99 0.999 0.001"/></default>
      <worldbody>
        <body name="turret" pos="{shoulder}" xyaxes="{axes}">
          <joint name="q1" axis="0 0 -1" armature="{rotor[0]}" frictionloss="1"/>
          <geom type="cylinder" size="0.05 0.03" mass="0.5"/>
          <body name="upper arm">
            <joint name="q2" axis="0 -1 0" armature="{rotor[1]}" frictionloss="1"/>
            <geom type="capsule" fromto="0 0 0 0 0 {scene.upper_arm}" size="0.02" mass="{mass[0]}"/>
            <body name="forearm" pos="0 0 {scene.upper_arm}">
              <joint name="q3" axis="0 -1 0" armature="{rotor[2]}" frictionloss="1"/>
              <geom type="capsule" fromto="0 0 0 0 0 {handle}" size="0.015" mass="{mass[1]}"/>
              <body name="racket" pos="0 0 {scene.forearm}">
                <joint name="q4" axis="0 0 -1" armature="{rotor[3]}" frictionloss="1"/>
                <geom type="cylinder" zaxis="0 1 0" size="{scene.racket_radius} 0.005" mass="{mass[2]}"/>
                <site name="racket"/>
              </body>
            </body>
          </body>
        </body>
      </worldbody>
      <tendon>{tendons}</tendon>
      <actuator>{motors}</actuator>
    </mujoco>"""
