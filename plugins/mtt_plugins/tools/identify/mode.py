"""`mode=identify`: fit the simulated arm to an arm's logs, the ball to recorded throws, and the rubber to impacts."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

import mtt
from mtt_plugins.rebounds.spin import SpinRebound
from mtt_plugins.tools.identify.arm import ArmIdentification, ArmSettings
from mtt_plugins.tools.identify.ball import identify_ball
from mtt_plugins.tools.identify.racket import identify_racket, usable_impacts


@dataclass(frozen=True, kw_only=True)
class Identify(ArmSettings):
    """See conf/mode/identify.yaml for the settings."""

    impacts: mtt.UserPath | Annotated[list[mtt.UserPath], Field(min_length=1)] | None = None
    rubber: dict[str, Any] | None = None

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        if self.impacts is None:
            return self._identify_arm_and_ball(run)
        impacts = usable_impacts(self.impacts if isinstance(self.impacts, list) else [self.impacts])
        settings = {key: value for key, value in (self.rubber or {}).items() if key != "name"}
        usual = mtt.configure(SpinRebound, settings, "mode.rubber", context=run.context).rubber
        alone = self.logs is None and run.config["ball_source"].get("path") is None
        others = {} if alone else self._identify_arm_and_ball(run)
        run.begin()
        return others | identify_racket(run, impacts, usual)

    def _identify_arm_and_ball(self, run: mtt.Run) -> dict[str, Any]:
        has_throws = run.config["ball_source"].get("path") is not None
        if self.logs is None:
            if not has_throws:
                raise mtt.ConfigError(
                    "mode=identify has nothing to fit to. Give arm logs as mode.logs=PATH, "
                    "recorded throws as ball_source.path=PATH, racket impacts as mode.impacts=PATH, or several."
                )
            return identify_ball(run)
        arm = ArmIdentification(self, run)
        ball = identify_ball(run) if has_throws else {}
        run.begin()
        return ball | {"arm": arm.carry_out()[0]}
