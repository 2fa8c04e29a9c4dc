"""`mode=from_logs`: fit a twin to a lab's logs and train a policy on it, with no robot time."""

from dataclasses import dataclass, replace
from typing import Any

import mtt
from mtt_plugins.tools.identify.arm import ArmIdentification, ArmSettings

FOR_TRAINING = ("num_arms", "randomise", "default_gain")  # keys of `robot` that the fit leaves as they are


@dataclass(frozen=True, kw_only=True)
class FromLogs(ArmSettings):
    """See conf/mode/from_logs.yaml for the settings."""

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        robot = run.config["robot"]
        if robot["name"] != "twin":
            raise mtt.ConfigError(
                f"mode=from_logs trains on the twin that it fits, and uses no robot={robot['name']}. Leave that out, "
                f"and play the policy afterwards with: mtt mode=eval run=FOLDER robot={robot['name']}"
            )
        if run.settings.run is not None:
            raise mtt.ConfigError("mode=from_logs does not use run=. Write init= to start from a saved policy.")
        # A mistake in the settings for training must not cost the fit.
        mtt.StrokeLoop(replace(run.context, generators={})).context.build("agent")
        figures, fitted = ArmIdentification(self, run).carry_out()
        kept = {key: robot[key] for key in FOR_TRAINING} if fitted["name"] == "twin" else {}
        # From here on it is a plain training run, which is also how it is saved and resumed.
        run.config["robot"], run.config["mode"] = fitted | kept, {"name": "train"}
        run.remember(arm=figures)
        return run.context.build("mode")(run)
