"""The keys that name an arm's logs, which several modes take. See conf/mode/_logs.yaml."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, PositiveFloat

import mtt
from mtt_plugins.devices.limits import read_limits
from mtt_plugins.recordings.arm_formats.loading import LAB_ACTION_GAIN, Logs, read_logs
from mtt_plugins.recordings.arm_formats.own_tables import Columns

ANY_COUNTS = (1, 2**16)  # the logs may be of any of the lab's arms


@dataclass(frozen=True, kw_only=True)
class LogSettings:
    logs: mtt.UserPath | Annotated[list[mtt.UserPath], Field(min_length=1)] | None
    action_gain: PositiveFloat = LAB_ACTION_GAIN
    limits: mtt.UserPath | None = None
    columns: Columns | None = None

    def read(self, copies: bool = False) -> Logs:
        if self.logs is None:
            raise mtt.ConfigError("This mode needs an arm's logs. Add mode.logs=PATH: a file, a folder, or a list.")
        ranges = None
        if self.limits is not None:
            if not self.limits.is_file():
                raise mtt.DataError(f"mode.limits is {self.limits}, which is no file. Give the arm's JSON file.")
            limits = read_limits(self.limits, ANY_COUNTS)
            ranges = limits.lowest, limits.highest
        paths = self.logs if isinstance(self.logs, list) else [self.logs]
        return read_logs(paths, self.action_gain, ranges, copies, self.columns)
