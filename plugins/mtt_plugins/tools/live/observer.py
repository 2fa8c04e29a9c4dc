"""The hooks of the live view. Every command loads this module, so it stays light."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import mtt
from mtt_plugins.tools.live.session import Session

_sessions: dict[Path | None, Session] = {}  # by the run's folder, which is all that a stroke loop knows of its run


@contextmanager
def _watching(run: mtt.Run) -> Iterator[None]:
    try:
        with _sessions.setdefault(run.folder, Session(run)):
            yield
    finally:
        if not run.begun:  # so `mtt_run_finished` will not come
            _sessions.pop(run.folder, None)


@mtt.hookimpl
def mtt_run_services(run: mtt.Run) -> AbstractContextManager[None] | None:
    return _watching(run) if run.settings.live else None


@mtt.hookimpl
def mtt_step_watcher(loop: mtt.StrokeLoop) -> Any:
    session = _sessions.get(loop.context.folder)
    if session is None or loop.context.kind == "agent":  # HiS replays strokes in a loop of its own
        return None
    from mtt_plugins.tools.live.watchers import EveryStep, SomeStrokes

    session.start(loop.robot.realtime, loop.robot.simulated)
    return (EveryStep if loop.robot.realtime else SomeStrokes)(loop, session)


@mtt.hookimpl
def mtt_metrics(run: mtt.Run, metrics: dict[str, Any]) -> None:
    if session := _sessions.get(run.folder):
        session.send("metrics", metrics)


@mtt.hookimpl
def mtt_run_finished(run: mtt.Run, summary: dict[str, Any] | None) -> None:
    if session := _sessions.pop(run.folder, None):
        session.finish(summary)
