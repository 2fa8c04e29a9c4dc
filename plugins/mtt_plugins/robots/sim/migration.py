"""The states of `sim` and `twin` as the first two releases saved them: by position. These lists never change."""

import numpy as np

from mtt import State
from mtt_plugins.physics.records import columns

_SIM_JOINT = "agonist_gain antagonist_gain bias stiffness pressure_stiffness damping friction rotor_inertia stretch"
_SIM_BODY = (
    "valve_frequency valve_damping fill_rate vent_rate delay_s elbow_mass racket_mass stretch_stiffness friction_speed"
)
_TWIN_TABLES = {  # today's name: the name then, and its fields
    "joints": ("joints", "angle speed memory push grip"),
    "muscles": ("muscles", "pressure rate inner slow draw command inflow"),
    "joint_parameters": (
        "parameters_0",
        f"{_SIM_JOINT} stretch_centre stretch_share load_friction neighbour_friction breakaway hysteresis hose_share",
    ),
    "muscle_parameters": ("parameters_1", "frequency damping fill vent supply sharing squeeze"),
    "body_parameters": ("parameters_2", "delay_s elbow_mass racket_mass stretch_stiffness friction_speed"),
}


def migrated(state: State) -> State:
    """Return a saved state in today's form."""
    return _twin(state) if "parameters_0" in state else _sim(state) if "_arms" in state else state


def _sim(old: State) -> State:
    return {
        "angles": old["_angles"],
        "speeds": old.get("_reported_speeds", old["_speeds"]),
        "true_speeds": old["_speeds"],
        "pressures": old["_pressures"],
        "desired": old["_commands"][:, 0],
        "racket_path": old["_path"],
        "racket_normals": old["_normals"],
        "widest": old["_widest"].max(axis=0),
        "rates": old["_rates"],
        "history": old["_commands"],
        "hysteresis": old.get("_hysteresis", 0.0),
        "joint_parameters": columns(old["_joints"], _SIM_JOINT.split()),
        "body_parameters": columns(old["_arms"][:, None], _SIM_BODY.split()),
    }


def _twin(old: State) -> State:
    kept = ("angles", "speeds", "pressures", "racket_path", "racket_normals", "history", "members", "widest")
    state = {name: old[name] for name in kept} | {"desired": old["history"][:, 0], "noise_scales": old["stirs"]}
    for name, (then, fields) in _TWIN_TABLES.items():
        state[name] = columns(old[then].reshape(len(old["angles"]), -1, len(fields.split())), fields.split())
    for name in ("drifts", "sizes"):
        state[name] = dict(zip(("flutter", "disturbance", "torque"), np.split(old[name], [8, 16], axis=1), strict=True))
    return state
