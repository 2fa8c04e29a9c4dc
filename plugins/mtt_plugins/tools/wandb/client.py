"""The program in which W&B's client runs, so that neither its slow start nor a silent server holds up a run.

It imports nothing of mtt. It reads one JSON message a line: "settings", "open", any number of "log", and "finish".
It answers with "accepted" or "refused" to the first, "opened" to the second and "finished" to the last, or "failed".
"""

import json
import os
import queue
import shutil
import signal
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

DEFAULT_PROJECT = "mtt"
ORPHAN_S = 15  # to close the log once mtt has been killed


class Conversation:
    def __init__(self) -> None:
        self._answers = os.fdopen(os.dup(1), "w", buffering=1)
        os.dup2(2, 1)
        self._messages: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        # A thread empties the pipe at all times, so that mtt never waits for it.
        threading.Thread(target=self._listen, daemon=True).start()

    def next(self) -> dict[str, Any]:
        return self._messages.get()

    def answer(self, **answer: Any) -> None:
        with suppress(OSError):
            print(json.dumps(answer), file=self._answers)

    def _listen(self) -> None:
        with suppress(ValueError), os.fdopen(os.dup(0), "rb") as lines:
            for line in lines:
                self._messages.put(json.loads(line))
        self._messages.put({"finish": None})
        signal.alarm(ORPHAN_S)


def serve(conversation: Conversation) -> None:
    import wandb

    chosen = conversation.next()["settings"]
    try:
        # What `wandb login`, `wandb offline`, `wandb init` and the WANDB_ variables say, as the client reads it.
        own = wandb.setup().settings
        wandb.Settings(**chosen)
    except (wandb.errors.UsageError, ValueError) as error:
        return conversation.answer(refused=_reason(error))
    conversation.answer(accepted=True)
    if (request := conversation.next().get("open")) is None:
        return
    if chosen.get("mode", own.mode) == "disabled":
        return conversation.answer(finished=True)
    run, logged_in = _open(wandb, _settings(own, chosen, request), request["config"])
    place = {key: getattr(run.settings, key) for key in ("run_id", "project", "entity", "sweep_id", "run_name")}
    # From here, so that it is on the disk even if mtt is killed before it hears of it.
    Path(request["place_file"]).write_text(json.dumps(request["place_facts"] | place))
    url = None if run.offline else run.url
    conversation.answer(opened={"place": place, "url": url, "log": str(Path(run.dir).parent), "logged_in": logged_in})

    # W&B drops values whose own step counter goes back, as it does after a resume; so steps are a metric.
    run.define_metric("steps")
    run.define_metric("*", step_metric="steps")
    uploaded = run.summary.get("steps", -1) if run.resumed else -1
    for metrics in request["history"]:
        if metrics["steps"] > uploaded:
            _log(run, metrics)
    while "log" in (message := conversation.next()):
        _log(run, message["log"])
    ending = message["finish"] or {"summary": None, "figures": [], "files": []}
    _attach(wandb, run, **ending)
    run.finish(exit_code=int(ending["summary"] is None))
    wandb.teardown()  # only now is the log whole on the disk
    conversation.answer(finished=True)


def _settings(own: Any, chosen: dict[str, Any], request: dict[str, Any]) -> dict[str, Any]:
    """mtt's config comes first, then the client's own settings, and then what mtt proposes."""
    proposed = {"project": DEFAULT_PROJECT, **request["proposed"]}
    if own.sweep_id:
        del proposed["run_name"]  # a sweep numbers its runs
    settings = {key: value for key, value in proposed.items() if not getattr(own, key)} | chosen
    tags = [*chosen.get("run_tags", ()), *(own.run_tags or ()), *request["tags"]]
    return {"mode": own.mode, **settings, **request["fixed"], "run_tags": list(dict.fromkeys(tags))}


def _open(wandb: Any, settings: dict[str, Any], config: dict[str, Any]) -> tuple[Any, bool]:
    """Return the run, and False if it is offline for want of a login."""
    quiet = {"silent": True, "console": "off", "x_disable_stats": True}
    if settings["mode"] not in ("offline", "dryrun"):
        # With no terminal to ask for a key, the client refuses before it sends anything.
        with suppress(wandb.errors.UsageError):
            return wandb.init(config=config, settings=wandb.Settings(**settings, **quiet, resume="allow")), True
        return _open(wandb, settings | {"mode": "offline"}, config)[0], False
    return wandb.init(config=config, settings=wandb.Settings(**settings, **quiet)), True


def _log(run: Any, metrics: dict[str, Any]) -> None:
    run.log({key: value for key, value in metrics.items() if value is not None})


def _attach(wandb: Any, run: Any, summary: dict[str, Any] | None, figures: list[str], files: list[str]) -> None:
    run.summary.update(summary or {})
    if figures:
        run.log({f"figures/{Path(path).stem}": wandb.Image(path) for path in figures})
    for path in files:
        # A copy, since W&B would only link to it and the run's folder may move before an offline run is synced.
        copy = shutil.copy(path, run.dir)
        run.save(copy, base_path=run.dir, policy="end", glob=False)


def _reason(error: Exception) -> str:
    problems = error.errors() if hasattr(error, "errors") else []  # pydantic's
    text = "; ".join(f"{p['loc'][0]}: {p['msg'].removeprefix('Value error, ')}" for p in problems) or str(error)
    return " ".join(text.split()).rstrip(".") or type(error).__name__


def main() -> None:
    parent = os.getppid()

    def pass_on(number: int, _: object) -> None:
        if os.getppid() == parent:
            os.kill(parent, number)

    signal.signal(signal.SIGINT, pass_on)  # which the client raises for "Stop run" on W&B's page
    signal.signal(signal.SIGTERM, lambda *_: None)  # a scheduler sends it to every process; mtt says when to end
    conversation = Conversation()
    try:
        serve(conversation)
    except Exception as error:
        conversation.answer(failed=_reason(error))
    os._exit(0)  # the client's exit handlers would wait for the server


if __name__ == "__main__":
    main()
