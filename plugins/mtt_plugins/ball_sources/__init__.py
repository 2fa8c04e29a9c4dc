"""Ball sources."""

import mtt


@mtt.hookimpl
def mtt_ball_sources() -> mtt.Factories:
    return {
        "hysr": mtt.Lazy("mtt_plugins.ball_sources.virtual:Hysr"),
        "replay": mtt.Lazy("mtt_plugins.ball_sources.virtual:Replay"),
        "sim": mtt.Lazy("mtt_plugins.ball_sources.virtual:Simulated"),
        "real": mtt.Lazy("mtt_plugins.ball_sources.real:LiveBalls"),
    }
