"""The hooks of the live view. Every command loads this module, so it stays light."""

from typing import Any

import mtt
from mtt_plugins.tools.live.session import Session


def _session(context: mtt.Context) -> Session | None:
    return next((service for service in context.services if isinstance(service, Session)), None)


@mtt.hookimpl
def mtt_run_services(run: mtt.Run) -> Session | None:
    return Session(run) if run.settings.live else None


@mtt.hookimpl
def mtt_step_watcher(loop: mtt.StrokeLoop) -> Any:
    session = _session(loop.context)
    if session is None or loop.context.kind == "agent":  # HiS replays strokes in a loop of its own
        return None
    from mtt_plugins.tools.live.watchers import EveryStep, SomeStrokes

    session.start(loop.robot.realtime, loop.robot.simulated)
    return (EveryStep if loop.robot.realtime else SomeStrokes)(loop, session)


@mtt.hookimpl
def mtt_metrics(run: mtt.Run, metrics: dict[str, Any]) -> None:
    if session := _session(run.context):
        session.send("metrics", metrics)


@mtt.hookimpl
def mtt_run_finished(run: mtt.Run, summary: dict[str, Any] | None) -> None:
    if session := _session(run.context):
        session.finish(summary)
