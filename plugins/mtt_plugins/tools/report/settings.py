"""The config's `report` section."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

import mtt


@dataclass(frozen=True)
class ReportSettings:
    enabled: bool
    formats: Annotated[  # of the figures, beside PNG
        tuple[Literal["png", "svg", "pdf"], ...], BeforeValidator(lambda one: [one] if isinstance(one, str) else one)
    ] = ()


def report_settings(config: Mapping[str, Any]) -> ReportSettings:
    return mtt.configure(ReportSettings, config["report"], "report")
