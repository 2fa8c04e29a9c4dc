"""Ball sources."""

import mtt


@mtt.hookimpl
def mtt_ball_sources() -> mtt.Factories:
    return {
        "hysr": mtt.Lazy("mtt_plugins.ball_sources.virtual.source:Hysr"),
        "replay": mtt.Lazy("mtt_plugins.ball_sources.virtual.source:Replay"),
        "sim": mtt.Lazy("mtt_plugins.ball_sources.virtual.source:Simulated"),
        "real": mtt.Lazy("mtt_plugins.ball_sources.real.source:LiveBalls"),
    }
