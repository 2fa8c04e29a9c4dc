"""Where the live view's data goes: to any open pages, and into the recording."""

import queue
import threading
import uuid
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import pyarrow  # type: ignore[import-untyped]
import rerun as rr
from rerun.blueprint import Blueprint
from rerun.chunk import Chunk

from mtt_plugins.tools.live.session import HOST

KEPT_FOR_LATE_VIEWERS = "128MiB"
MAX_WAITING_CHUNKS = 5000
MERGED_CHUNKS = 2500  # some ten seconds' worth, which a killed viewer's recording lacks
LAST_CALL_S = 1.0  # for open pages, at the end


class Outlets:
    """A page that stops reading blocks its server in the end. So that has a thread of its own, and may miss data."""

    def __init__(self, port: int, recording: Path | None, title: str, layout: Blueprint) -> None:
        self._served = _stream(rr.RelayServerSink(HOST, port, server_memory_limit=KEPT_FOR_LATE_VIEWERS))
        self._saved = None if recording is None else _stream(rr.FileSink(recording))
        for stream in (self._served, self._saved):
            if stream is not None:
                stream.send_recording_name(title)
                stream.send_blueprint(layout)
        self._unsaved: list[Chunk] = []
        self._waiting: queue.Queue[Chunk | None] = queue.Queue(MAX_WAITING_CHUNKS)
        self._server = threading.Thread(target=self._serve, daemon=True)
        self._server.start()

    def send(self, chunk: Chunk | None) -> None:
        """None ends the serving."""
        with suppress(queue.Full):
            self._waiting.put_nowait(chunk)
        if self._saved is not None and chunk is not None:
            self._unsaved.append(chunk)
            if len(self._unsaved) == MERGED_CHUNKS:
                self._save(self._saved)

    def close(self) -> None:
        self.send(None)
        if self._saved is not None:
            self._save(self._saved)
            self._saved.disconnect()
        self._server.join(LAST_CALL_S)

    def _save(self, recording: rr.RecordingStream) -> None:
        """Write each entity's chunks as one. A chunk of a few steps is mostly its header."""
        alike = defaultdict(list)
        for chunk in self._unsaved:
            if chunk.is_static:
                recording.send_chunks(chunk)
            else:
                alike[chunk.entity_path].append(chunk.to_record_batch())
        for batches in alike.values():
            recording.send_chunks(Chunk.from_record_batch(pyarrow.concat_batches(batches)))
        self._unsaved.clear()

    def _serve(self) -> None:
        while (chunk := self._waiting.get()) is not None:
            self._served.send_chunks(chunk)
        self._served.disconnect()


def _stream(sink: rr.RelayServerSink | rr.FileSink) -> rr.RecordingStream:
    stream = rr.RecordingStream("mtt", recording_id=str(uuid.uuid4()))
    stream.set_sinks(sink)
    return stream
