"""The hooks of the live view. Every command loads this module, so it stays light."""

from typing import Any

import mtt
from mtt_plugins.tools.live.session import Session


@mtt.hookimpl
def mtt_run_services(run: mtt.Run) -> Session | None:
    if not run.settings.live:
        return None
    run.context.cache[Session] = session = Session(run)
    return session


@mtt.hookimpl
def mtt_step_watcher(loop: mtt.StrokeLoop) -> Any:
    session: Session | None = loop.context.cache.get(Session)
    if session is None or loop.context.kind == "agent":  # HiS replays strokes in a loop of its own
        return None
    from mtt_plugins.tools.live.watchers import EveryStep, SomeStrokes

    session.start(loop.robot.realtime, loop.robot.simulated)
    return (EveryStep if loop.robot.realtime else SomeStrokes)(loop, session)


@mtt.hookimpl
def mtt_metrics(run: mtt.Run, metrics: dict[str, Any]) -> None:
    if session := run.context.cache.get(Session):
        session.send("metrics", metrics)


@mtt.hookimpl
def mtt_run_finished(run: mtt.Run) -> None:
    if session := run.context.cache.get(Session):
        session.wait()
