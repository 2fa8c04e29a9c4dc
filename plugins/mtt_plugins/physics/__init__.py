"""Ball and arm physics for plugin authors; see docs/reference/ball.md. Only the names in `__all__` are public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mtt_plugins.physics.flight import Landing
    from mtt_plugins.physics.kinematics import link_points, racket_pose
    from mtt_plugins.physics.model import BallModel, Balls, Events

__all__ = ["BallModel", "Balls", "Events", "Landing", "link_points", "racket_pose"]
_MODULES = {"Landing": "flight", "link_points": "kinematics", "racket_pose": "kinematics"}


def __getattr__(name: str) -> Any:
    """Import a name when it is first used, since that loads numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES.get(name, 'model')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
