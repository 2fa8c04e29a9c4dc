"""`mode=from_logs`: fit an arm to a lab's logs and train a policy on it, with no robot time."""

from dataclasses import dataclass, replace
from typing import Any

import mtt
from mtt_plugins.tools.identify.arm import ArmIdentification, ArmSettings
from mtt_plugins.tools.identify.prediction import Settings


@dataclass(frozen=True, kw_only=True)
class FromLogs(ArmSettings):
    """See conf/mode/from_logs.yaml for the settings."""

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        robot = run.config["robot"]
        if robot["name"] not in ("twin", "mjcf"):  # the second gives the geometry
            raise mtt.ConfigError(
                f"mode=from_logs trains on the arm that it fits, and uses no robot={robot['name']}. Leave that out, "
                f"and play the policy afterwards with: mtt mode=eval run=FOLDER robot={robot['name']}"
            )
        if run.settings.run is not None:
            raise mtt.ConfigError("mode=from_logs does not use run=. Write init= to start from a saved policy.")
        identification = ArmIdentification(self, run)
        # A mistake in the settings for training must not cost the fit.
        config = run.config | {"robot": _for_training(identification.unfitted.settings, robot)}
        mtt.StrokeLoop(replace(run.context, config=config, generators={})).context.build("agent")
        figures, fitted = identification.carry_out()
        # From here on it is a plain training run, which is also how it is saved and resumed.
        run.config["robot"], run.config["mode"] = _for_training(fitted, robot), {"name": "train"}
        run.remember(arm=figures)
        return run.context.build("mode")(run)


def _for_training(fitted: Settings, robot: Settings) -> Settings:
    """Return the fitted settings, with those keys of `robot` that the fit leaves as they are."""
    if fitted["name"] == "sim_residual":
        return fitted
    # The randomisation of robot=mjcf is of masses and actuators, which the fit does not have.
    randomise = {key: robot["randomise"][key] for key in fitted["randomise"]} if robot["name"] == "twin" else {}
    kept = {key: robot[key] for key in ("num_arms", "default_gain")}
    return fitted | kept | {"randomise": fitted["randomise"] | randomise}
