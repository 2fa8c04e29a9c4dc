"""Where the live view's data goes: to any open pages, and into the recording."""

import queue
import threading
import uuid
from contextlib import suppress
from pathlib import Path

import rerun as rr
from rerun.blueprint import Blueprint
from rerun.chunk import Chunk

from mtt_plugins.tools.live.session import HOST

KEPT_FOR_LATE_VIEWERS = "128MiB"
MAX_WAITING_CHUNKS = 5000
LAST_CALL_S = 1.0  # for open pages, at the end


class Outlets:
    """A page that stops reading blocks its server in the end. So that has a thread of its own, and may miss data."""

    def __init__(self, ports: tuple[int, int], recording: Path | None, title: str, layout: Blueprint) -> None:
        page_port, data_port = ports
        self._served = _stream(rr.RelayServerSink(HOST, data_port, server_memory_limit=KEPT_FOR_LATE_VIEWERS))
        self._saved = None if recording is None else _stream(rr.FileSink(recording))
        for stream in (self._served, self._saved):
            if stream is not None:
                stream.send_recording_name(title)
                stream.send_blueprint(layout)
        rr.serve_web_viewer(bind_ip=HOST, web_port=page_port, open_browser=False)
        self._waiting: queue.Queue[Chunk | None] = queue.Queue(MAX_WAITING_CHUNKS)
        self._server = threading.Thread(target=self._serve, daemon=True)
        self._server.start()

    def send(self, chunk: Chunk | None) -> None:
        """None ends the serving."""
        with suppress(queue.Full):
            self._waiting.put_nowait(chunk)
        if self._saved is not None and chunk is not None:
            self._saved.send_chunks(chunk)

    def close(self) -> None:
        self.send(None)
        if self._saved is not None:
            self._saved.disconnect()
        self._server.join(LAST_CALL_S)

    def _serve(self) -> None:
        while (chunk := self._waiting.get()) is not None:
            self._served.send_chunks(chunk)
        self._served.disconnect()


def _stream(sink: rr.RelayServerSink | rr.FileSink) -> rr.RecordingStream:
    stream = rr.RecordingStream("mtt", recording_id=str(uuid.uuid4()))
    stream.set_sinks(sink)
    return stream
