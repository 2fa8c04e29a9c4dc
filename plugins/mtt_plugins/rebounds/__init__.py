"""Models of the ball's rebound from the racket."""

import mtt


@mtt.hookimpl
def mtt_rebound_models() -> mtt.Factories:
    return {
        "normal": mtt.Lazy("mtt_plugins.rebounds.normal:NormalRebound"),
        "spin": mtt.Lazy("mtt_plugins.rebounds.spin:SpinRebound"),
    }
