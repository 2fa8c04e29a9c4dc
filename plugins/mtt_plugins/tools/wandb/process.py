"""Start `client.py`, and exchange messages with it."""

import json
import os
import select
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import mtt


class ClientProcess:
    """W&B's client, in a session of its own so that Ctrl-C reaches mtt alone.

    Attributes:
        answers: All that it has said so far, by kind.
    """

    def __init__(self, environment: dict[str, str]) -> None:
        # Not this process's own W&B service, if it has one: ending ours must not end that.
        inherited = {key: value for key, value in environment.items() if key != "WANDB_SERVICE"}
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("client.py"), *sys.argv[1:]],  # W&B shows the arguments
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=mtt.absolute_path("."),  # where `wandb offline` and `wandb init` leave their settings
            env={"WANDB_ERROR_REPORTING": "false", "WANDB_PROGRAM": "-m mtt", **inherited},
            start_new_session=True,
        )
        self._unread = b""
        self.answers: dict[str, Any] = {}

    @property
    def fault(self) -> str | None:
        return self.answers.get("refused") or self.answers.get("failed")

    @property
    def over(self) -> bool:
        return "finished" in self.answers or self.fault is not None

    def send(self, **message: Any) -> None:
        if not self.over:
            with suppress(BrokenPipeError), mtt.uninterrupted():  # `listen` finds out that it has ended
                self._process.stdin.write(json.dumps(message, default=str).encode() + b"\n")
                self._process.stdin.flush()

    def listen(self, wait_s: float = 0.0) -> None:
        """Take in any answers, waiting at most `wait_s` for the first."""
        pipe = select.poll()
        pipe.register(self._process.stdout, select.POLLIN)
        if self.over or not pipe.poll(1000 * wait_s):
            return
        received = os.read(self._process.stdout.fileno(), 2**16)
        *lines, self._unread = (self._unread + received).split(b"\n")
        for line in lines:
            with suppress(ValueError, TypeError):  # Python's own start-up may have printed something
                self.answers.update(json.loads(line))
        if not received:
            self.answers["failed"] = "its client ended unexpectedly"

    def close(self) -> None:
        """End it at once. W&B's service ends by itself when it misses its parent."""
        self._process.kill()
        with suppress(BrokenPipeError):
            self._process.stdin.close()
        self._process.stdout.close()
        self._process.wait()
