"""Let a learner's updates run on another core, in a forked process.

A thread would not do: playing and updating are both many short calls, and they lose a third of their time handing each
other Python's lock. A fork needs no imports or pickled classes, so a network from a notebook works as any other.
"""

import os
import pickle
import sys
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import IO, Any, NoReturn

import torch

import mtt
from mtt_plugins.compiling import forking


class Fork:
    """A copy of this process, which answers each `send` with what `serve` returns. It ends when this process does."""

    def __init__(self, serve: Callable[..., Any]) -> None:
        (self._pipe, other_end), parent = Pipe(), os.getpid()
        # A batch goes through memory. Through the pipe, each process would wait for the other dozens of times.
        self._orders = os.memfd_create("orders")
        child = forking.fork(lambda: _answer(other_end, self._orders, serve), [other_end.fileno(), self._orders])
        other_end.close()
        self.close = weakref.finalize(self, _end, child, parent, self._orders)

    @classmethod
    def of(cls, serve: Callable[..., Any]) -> "Fork | None":
        """Return None where a fork cannot learn: off Linux, without memory, or once autograd has met a GPU."""
        with suppress(OSError, RuntimeError, mtt.MttError):
            if sys.platform == "linux":
                fork = cls(serve)
                fork.receive()
                return fork
        return None

    def send(self, *arguments: Any) -> None:
        message = b""
        try:
            with _rewound(self._orders, "wb") as file:
                pickle.dump(arguments, file, pickle.HIGHEST_PROTOCOL)
        except OSError:  # a limit on the size of files holds for that memory too
            message = pickle.dumps(arguments, pickle.HIGHEST_PROTOCOL)
        with suppress(OSError):  # `receive` finds out that it has ended
            self._pipe.send_bytes(message)

    def receive(self) -> Any:
        """Wait for the answer, and raise the error if there was one."""
        try:
            answer = pickle.loads(self._pipe.recv_bytes())
        except (EOFError, OSError):
            raise mtt.MttError(
                "The learner's process was ended from outside, perhaps for lack of memory. threads=1 needs none."
            ) from None
        if isinstance(answer, Exception):
            raise answer
        return answer


def _answer(pipe: Connection, orders: int, serve: Callable[..., Any]) -> NoReturn:
    torch.set_num_threads(1)
    pipe.send_bytes(_outcome(lambda: torch.ones((), requires_grad=True).backward()))
    while True:
        message = pipe.recv_bytes()
        with _rewound(orders, "rb") as file:
            arguments = pickle.loads(message) if message else pickle.load(file)
        pipe.send_bytes(_outcome(serve, *arguments))


def _rewound(descriptor: int, mode: str) -> IO[bytes]:
    os.lseek(descriptor, 0, os.SEEK_SET)
    return os.fdopen(descriptor, mode, closefd=False)


def _outcome(function: Callable[..., Any], *arguments: Any) -> bytes:
    try:
        return pickle.dumps(function(*arguments), pickle.HIGHEST_PROTOCOL)
    except mtt.MttError as error:
        return pickle.dumps(error)
    except Exception:  # as text, since a traceback cannot be pickled
        return pickle.dumps(RuntimeError(f"The update failed:\n{traceback.format_exc()}"))


def _end(child: int, parent: int, orders: int) -> None:
    if os.getpid() == parent:
        os.close(orders)
        forking.end(child)
