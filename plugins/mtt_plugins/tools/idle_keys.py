"""Which keys cannot act in a run of mtt's own modes and plugins. tests/core/test_keys.py holds this to the runs."""

from collections.abc import Iterator
from typing import Any

_ALWAYS = "mode threads wandb format sweep"
_PLAYING = (
    "seed run resume init device scene ball robot ball_source rebound reward agent task observation critic_observation "
    "action eval report live viewer virtual_lab steps costs"
)
_FILE_KEYS = ("group", "columns", "rate_hz", "both_ends", "frame", "frames", "length_unit", "time_unit", "check")
_OF_FILES = " ".join(f"ball_source.{key}" for key in _FILE_KEYS)
_READING = f"ball_source.path ball_source.launcher {_OF_FILES}"
# Beyond the first line, all that a mode looks at.
_USES = {
    "train": _PLAYING,
    "eval": _PLAYING,
    "robustness": _PLAYING,
    "from_logs": _PLAYING,
    "new_arm": _PLAYING,
    "export": "run seed agent observation action scene ball robot ball_source rebound task",
    "report": f"run report scene ball {_READING}",
    "render": "run scene ball",
    "inspect": f"run scene ball {_READING}",
    "identify": f"run seed scene ball robot {_READING}",
    "validate": "run robot scene.shoulder scene.upper_arm scene.forearm scene.mount_deg",
    "record": "run resume seed scene ball robot ball_source virtual_lab",
    "lab": "seed scene ball rebound virtual_lab",
    "track": "scene ball",
    "umpire": "scene ball",
    "plugins": "",
}
_FOR_TRAINING = (
    "steps init device costs critic_observation eval.every task.default_steps task.reward_scale task.caution "
    "task.fault_cost task.training_steps robot.randomise robot.default_steps rebound.randomise "
    "ball_source.holdout ball_source.augment ball_source.curriculum ball_source.randomise task.default_final_log_std"
)
_OF_THE_POLICY = (
    *("name", "hidden", "critic_hidden", "activation", "action_limit"),
    *("memory", "memory_size", "history", "network", "std"),
)
_WITHOUT_FORECAST = {
    *("ball_position", "ball_velocity", "joint_angles", "joint_speeds", "pressures", "desired_pressures"),
    *("racket_normal", "racket_to_ball", "target"),
}


def idle_keys(config: dict[str, Any]) -> dict[str, str]:
    idle: dict[str, str] = {}
    for keys, reason in _rules(config):
        idle |= {key: reason for key in keys.split() if key not in idle}
    return idle


def _rules(config: dict[str, Any]) -> Iterator[tuple[str, str]]:
    mode, task, source, robot = (config[kind]["name"] for kind in ("mode", "task", "ball_source", "robot"))
    balls = config["ball_source"]
    if mode not in _USES:
        return
    off = ["live"] * (not config["live"]) + ["report.enabled"] * (not config["report"].get("enabled"))  # that holds
    yield " ".join(_others(config, [*off, *f"{_ALWAYS} {_USES[mode]}".split()])), f"mode={mode} has no use for that"
    if balls.get("path") is not None:
        yield "ball_source.launcher", "the throws are those of ball_source.path, and none is generated"
    elif "launcher" in balls:
        yield _OF_FILES, "no ball_source.path is read"
    if not config["live"]:
        yield "viewer", "the live view is off; add live=true"
    if config["wandb"].get("mode") == "disabled":
        yield " ".join(f"wandb.{key}" for key in config["wandb"] if key != "mode"), "wandb.mode is disabled"
    if mode != "report" and not config["report"].get("enabled"):
        yield "report.formats", "report.enabled is false"
    if mode in ("eval", "export", "robustness"):
        learning = " ".join(f"agent.{key}" for key in config["agent"] if key not in _OF_THE_POLICY)
        yield f"{_FOR_TRAINING} {learning}", f"mode={mode} does not train, and only training uses that"
    if mode == "export":
        yield "robot.num_arms" + " rebound" * (task not in ("serve", "rally")), "mode=export plays one arm's one stroke"
    if mode == "robustness":
        yield "eval.episodes robot.num_arms report.formats", "see mode=robustness --help for its own settings"
    if mode in ("validate", "record"):
        yield "robot.randomise robot.default_gain robot.default_steps", "only training uses that"
        yield "robot.num_arms", f"mode={mode} chooses the number of arms"
    if mode == "validate":
        yield "robot.noise.*", "mode=validate gives the model's best guess, without noise"
        yield "robot.start_deg robot.start_spread_deg robot.start_imbalance*", "each log gives the start"
    if config["run"] or config["resume"] or config["init"]:
        yield "robot.default_gain", "a policy keeps its own gain; set action.gain to change it"
    if config["action"].get("gain") != config["robot"].get("default_gain"):
        yield "robot.default_gain", "action.gain is set otherwise"
    if (
        mode in ("train", "eval", "export")
        and {*config["observation"], *config["critic_observation"]} <= _WITHOUT_FORECAST
    ):
        yield "scene.contact_ahead", "the observation has no forecast"
    if config["resume"] is not None and mode != "record":
        yield "seed", "a resumed run goes on with its own random streams; use init= to start anew from its policy"
        yield "init", "a resumed run has a policy already"
    if mode == "new_arm" and config["agent"].get("learning_rate") != config["mode"].get("default_rate"):
        yield "mode.default_rate", "the agent's learning rate is set otherwise"
    if config["steps"] != config["task"].get("default_steps"):
        yield "task.default_steps", "steps is set otherwise"
    if config["agent"].get("memory") != "gru" and config["agent"].get("network") is None:
        yield "agent.memory_size agent.sequence_steps", "the policy has no memory; see agent.memory"
    if _USES[mode] != _PLAYING and mode != "export":
        yield "scene.contact_ahead scene.table_faults", f"mode={mode} plays no ball"
        yield "scene.mount_deg" * (mode in ("inspect", "track", "umpire")), f"mode={mode} moves no arm"
    if mode == "identify":
        yield "ball_source.launcher", "mode=identify fits recorded throws only"
        yield (
            "mode.fit mode.simulator mode.use_all mode.limits mode.columns" * (not config["mode"].get("logs")),
            "no mode.logs is read",
        )
        yield "mode.rubber" * (not config["mode"].get("impacts")), "no mode.impacts is read"
        geometry = ("path", "site") if robot == "mjcf" else ()
        others = " ".join(f"robot.{key}" for key in config["robot"] if key not in geometry) if geometry else "robot"
        yield others, "mode=identify uses no robot, except for the geometry of robot=mjcf"
    if mode == "record":
        what = config["mode"].get("what")
        yield "ball ball_source scene.ball_radius scene.net_*" if what == "arm" else "robot", f"mode.what is {what}"
    if mode == "from_logs":
        own = ("name", "num_arms", "default_gain", *(("path", "site") if robot == "mjcf" else ("randomise",)))
        yield " ".join(f"robot.{key}" for key in config["robot"] if key not in own), "the fit gives the robot"
    if _fits_networks_alone(config):
        kept = ("name", "path", "site", "num_arms", "default_gain", "randomise")
        physics = " ".join(f"mode.simulator.{key}" for key in config["mode"]["simulator"] if key not in kept)
        yield f"{physics} mode.fit.residual mode.fit.iterations mode.fit.max_pieces", "this fit has no physics"
    if mode == "new_arm":
        yield "robot.randomise robot.default_gain", "training is on mode.simulator, which has these keys"
    if task == "serve" or (task == "rally" and config["task"].get("opening") == "serve"):
        yield "ball_source.*", "each point begins with a toss; see task.toss"
    if task == "rally":
        varied = "ball_source.augment ball_source.curriculum ball_source.randomise"
        yield varied, "a rally takes only the launch state of each throw"
        yield "task.toss" * (config["task"].get("opening") == "feed"), "task.opening is feed"
    if task in ("serve", "rally"):
        yield "reward", f"task={task} gives its own scores"
    if task == "serve":
        style = config["task"].get("style")
        yield "task.full_spin_rad_s" * (style in ("plain", "speed")), f"task.style is {style}"
        yield "task.full_speed_mps" * (style != "speed"), f"task.style is {style}"
    if config["task"].get("target") is not None and config["eval"].get("grid") is None:
        yield "task.margin", "the target is fixed; it is for drawn targets and eval.grid"
    if source == "replay":
        yield "rebound reward.*", "ball_source=replay ends a stroke at the touch, and scores only hitting"
    if source == "real":
        yield "rebound", "live balls rebound by themselves"
    if balls.get("augment", {}).get("amount") == 0:
        yield " ".join(f"ball_source.augment.{key}" for key in balls["augment"] if key != "amount"), "its amount is 0"
    if robot in ("sim", "sim_residual", "mujoco", "mjcf") and mode == "train":
        fitted = "task.caution task.fault_cost costs.uncertainty costs.fault costs.sideways"
        yield fitted, f"robot={robot} is not fitted to logs"


def _fits_networks_alone(config: dict[str, Any]) -> bool:
    """As far as the config tells: the logs' shape may decide so too."""
    simulator = config["mode"].get("simulator", {})
    other = config["mode"].get("columns") or simulator.get("path") or config["robot"]["name"] == "mjcf"
    return simulator.get("name") == "learned" or (simulator.get("name") == "auto" and bool(other))


def _others(config: dict[str, Any], used: list[str], prefix: str = "") -> Iterator[str]:
    """Yield the keys and sections of `config` that are not among the `used`."""
    for name, value in config.items():
        key = prefix + str(name)
        if isinstance(value, dict) and any(one.startswith(f"{key}.") for one in used):
            yield from _others(value, used, f"{key}.")
        elif key not in used:
            yield key
