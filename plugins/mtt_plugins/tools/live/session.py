"""The run's end of the live view. Rerun works in another process, and the run waits only for its start."""

import fcntl
import importlib.util
import itertools
import os
import pickle
import select
import socket
import struct
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import quote

from pydantic import Field

import mtt
from mtt_plugins.tools.results import results_in

HOST = "127.0.0.1"
USUAL_PAGE_PORT, USUAL_DATA_PORT = 9090, 9876  # Rerun's own
MAX_UNSENT_BYTES = 2**22  # beyond this, new messages are dropped
STARTING_S, STOPPING_S = 120.0, 60.0
FINAL_STROKES = 3
LENGTH = struct.Struct("I")  # of a message, in bytes; it precedes each

Port = Annotated[int, Field(ge=1, le=65535)]


@dataclass(frozen=True)
class ViewerSettings:
    port: Port | None
    data_port: Port | None
    save: bool


@dataclass(frozen=True)
class Request:
    """The first message to the viewer's process. Each later one is (kind, seconds since the start, values)."""

    config: dict[str, Any]
    title: str
    realtime: bool
    ports: tuple[int, int]  # of the page and of the data
    recording: Path | None
    started: float  # by time.monotonic, which processes share


class Session:
    """It starts with the run's first stroke loop, so a mode that plays nothing opens no port."""

    def __init__(self, run: mtt.Run) -> None:
        self._run, self._settings = run, mtt.configure(ViewerSettings, run.config["viewer"], "viewer")
        self._process: subprocess.Popen[bytes] | None = None
        self._pipe: int | None = None  # while messages are taken
        self._unsent = bytearray()
        self._recording: Path | None = None
        self._started = time.monotonic()
        self._realtime = False
        self._cleanup = ExitStack()  # of what the viewer's process needs for as long as it lives
        self.busy_until = 0.0  # showing a simulated stroke

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if self._process is None:
            return
        if not self._run.begun:  # refused: the folder stays free for the corrected command
            self.wait(0.0)
            if self._recording is not None:
                self._recording.unlink(missing_ok=True)
        elif error is None and not self._realtime:
            from mtt_plugins.tools.report.record import Record

            with suppress(mtt.MttError):
                for stroke in Record(self._run.folder, self._run.context).strokes[:FINAL_STROKES]:
                    self.send("stroke", stroke)

    def finish(self, summary: dict[str, Any] | None) -> None:
        """Show the result. The report, if there is one, has been written by now."""
        report = self._run.folder / "report.html"
        self.send("end", _result(summary), report if summary is not None and report.exists() else None)
        self.wait()

    def start(self, realtime: bool, simulated: bool) -> None:
        if self._process is not None:
            return
        if importlib.util.find_spec("rerun") is None:
            raise mtt.ConfigError('live=true needs Rerun. Install mtt with its "live" extra, or set live=false.')
        run, settings, self._realtime = self._run, self._settings, realtime
        page, data = _free_ports(settings, usual=run.sweep is None)
        if settings.save:  # a resumed run keeps its earlier recordings
            names = itertools.chain(["live.rrd"], (f"live_{number}.rrd" for number in itertools.count(2)))
            self._recording = next(run.folder / name for name in names if not (run.folder / name).exists())
        environment = {key: value for key, value in os.environ.items() if not key.startswith(("RERUN", "FORCE_RERUN"))}
        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="mtt-rerun-"))
        environment["XDG_CONFIG_HOME"] = _without_statistics(Path(folder))
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "mtt_plugins.tools.live.process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment | {"CI": "1", "RUST_LOG": "error", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            process_group=0,  # so that it outlives a Ctrl-C, and completes its recording
        )
        assert process.stdin is not None and process.stdout is not None
        self._pipe = process.stdin.fileno()
        os.set_blocking(self._pipe, False)
        with suppress(OSError, AttributeError):  # room for a whole rally, where the system allows it
            fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, 2**20)
        title = f"{run.config['task']['name']}, {'simulated' if simulated else 'real'} arm"
        self._write(Request(run.config, title, realtime, (page, data), self._recording, self._started))
        # Its start takes a core for some seconds, which must be over before an arm moves or the link is opened.
        if not select.select([process.stdout], [], [], STARTING_S)[0] or not os.read(process.stdout.fileno(), 1):
            mtt.log.warning("The live view has not started. The run goes on.")
            return
        source = quote(f"rerun+http://{HOST}:{data}/proxy", safe="")
        mtt.log.info(f"Live view: http://{HOST}:{page}/?analytics=off&hide_welcome_screen&url={source}")

    def send(self, kind: str, *values: Any) -> None:
        if self._pipe is not None and (len(self._unsent) < MAX_UNSENT_BYTES or kind == "end"):
            self._write((kind, time.monotonic() - self._started, values))

    def wait(self, seconds: float | None = None) -> None:
        """Let the viewer's process complete its recording, and end it."""
        if (process := self._process) is None:
            return
        if seconds is None:
            seconds = STOPPING_S if self._recording else 1.0
        self._pipe = None
        with suppress(subprocess.TimeoutExpired):
            process.communicate(bytes(self._unsent), timeout=seconds)
        process.kill()
        process.communicate()
        self._cleanup.close()
        if self._recording is not None and seconds and process.returncode == 0:
            mtt.log.info(f"Recording: {self._recording}")
        elif self._recording is not None and seconds:
            mtt.log.warning(f"The live view did not end in order, so {self._recording} may be incomplete.")

    def _write(self, message: object) -> None:
        assert self._pipe is not None
        content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._unsent += LENGTH.pack(len(content)) + content
        try:
            del self._unsent[: os.write(self._pipe, self._unsent)]
        except BlockingIOError:
            pass  # the next message tries again
        except OSError:
            self._pipe = None
            mtt.log.warning("The live view has ended. The run goes on.")


def _without_statistics(folder: Path) -> str:
    """Write what `rerun analytics disable` would into a config folder that stands in for the user's, and return it."""
    path = folder / "rerun" / "analytics.json"
    path.parent.mkdir()
    choice = {"analytics_enabled": False, "analytics_id": uuid.UUID(int=0).hex, "metadata": {}}
    mtt.write_json(path, choice | {"config_file_path": path, "data_dir_path": folder / "data"})
    return str(folder)


def _result(summary: dict[str, Any] | None) -> str:
    if summary is None:
        return "The run was stopped, or has failed. Its terminal says why."
    if not (found := summary.get("eval")):
        return "The run has finished."
    figures = (f"{one.label.lower()} {one.text(found[one.key])}" for one in results_in([found]))
    return f"Result on the {'simulated' if summary.get('simulated') else 'real'} arm: {', '.join(figures)}."


def _free_ports(settings: ViewerSettings, usual: bool) -> tuple[int, int]:
    """Return the ports that were asked for. Where none was, try Rerun's `usual` one, and then take any."""

    def bound(key: str, wanted: int | None, fallback: int) -> socket.socket:
        try:
            return socket.create_server((HOST, wanted or fallback * usual))
        except OSError as error:
            if wanted is None:
                return socket.create_server((HOST, 0))
            reason = os.strerror(error.errno or 0).lower()
            raise mtt.ConfigError(f"viewer.{key} is {wanted}: {reason}. Choose another, or null for any.") from error

    with (
        bound("port", settings.port, USUAL_PAGE_PORT) as page,
        bound("data_port", settings.data_port, USUAL_DATA_PORT) as data,
    ):
        return page.getsockname()[1], data.getsockname()[1]
