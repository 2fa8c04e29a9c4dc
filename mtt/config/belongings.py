"""What belongs to a policy and not to the arm that plays it: its `action.gain` and its start posture."""

from collections.abc import Mapping, Sequence
from typing import Any

from mtt.config.overrides import key_of

# The default before it gained `racket_normal` and `intercept`.
FIRST_OBSERVATION = ["ball_position", "ball_velocity", "joint_angles", "joint_speeds", "pressures", "desired_pressures"]


def gain_of(config: Mapping[str, Any]) -> Any:
    action = config.get("action")
    return action.get("gain", 1.0) if isinstance(action, dict) else 1.0


def posture_of(config: Mapping[str, Any]) -> Any:
    """Return the start posture in degrees that a config gives its robot, or None."""
    robot = config["robot"]
    older = robot["start"].get("angles_deg") if isinstance(robot.get("start"), dict) else None  # a real arm's
    posture = older or robot.get("start_deg")
    return posture if isinstance(posture, list) else None


def hand_over(policy: Mapping[str, Any], config: dict[str, Any], overrides: Sequence[str]) -> None:
    """Put the belongings of the run with the config `policy` into `config`, unless the overrides name others."""
    named, robot, posture = {key_of(override) for override in overrides}, config["robot"], posture_of(policy)
    if not named & {"action", "action.gain"} and isinstance(config.get("action"), dict):
        config["action"]["gain"] = gain_of(policy)
    by_default = "observation" not in named and config["observation"] == [
        *FIRST_OBSERVATION,
        "racket_normal",
        "intercept",
    ]
    if by_default and policy["observation"] == FIRST_OBSERVATION:
        config["observation"] = list(FIRST_OBSERVATION)
    if posture is None or "start_deg" not in robot or "robot.start.angles_deg" in named:
        return
    if _mount_of(policy) != _mount_of(config):
        return  # the same angles are another posture there
    if "robot.start_deg" in named:
        if isinstance(robot.get("start"), dict) and "angles_deg" in robot["start"]:
            robot["start"]["angles_deg"] = None  # a saved one would take the place of what was asked for
    elif len(posture_of(config) or posture) == len(posture):  # an arm of another shape is refused later
        robot["start_deg"] = list(posture)


def _mount_of(config: Mapping[str, Any]) -> Any:
    scene = config.get("scene")
    return (scene.get("mount_deg") if isinstance(scene, dict) else None) or [0, 0, 0]
