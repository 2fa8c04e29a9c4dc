"""`mode=render`: a video of the strokes that a run's evaluation kept."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveInt

import mtt
from mtt_plugins.tools.report.record import Record
from mtt_plugins.tools.report.source import source_folder
from mtt_plugins.tools.report.stage import View
from mtt_plugins.tools.report.strokes import read_strokes
from mtt_plugins.tools.report.video import Painter, write_gif, write_webm

_FORMATS = {"webm": (write_webm, 50), "gif": (write_gif, 25)}  # the encoder, and frames per second
MAX_GIF_WIDTH = 960  # its encoder holds all frames in memory


@dataclass(frozen=True)
class Render:
    strokes: PositiveInt
    format: Literal["webm", "gif"]
    view: View
    width: Annotated[int, Field(ge=320, le=3840)]
    speed: Annotated[float, Field(ge=0.1, le=4.0)]

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        if self.format == "gif" and self.width > MAX_GIF_WIDTH:
            raise mtt.ConfigError(f"A GIF is at most {MAX_GIF_WIDTH} pixels wide. Lower mode.width, or use webm.")
        record = Record(source_folder(run), run.context)
        if not (strokes := read_strokes(record)[: self.strokes]):
            raise mtt.DataError(
                f"{record.folder} holds no evaluated strokes. Give a finished run, or evaluate its policy first with "
                "mode=eval and render that folder."
            )
        run.begin()
        if len(strokes) < self.strokes:
            mtt.log.info(f"The run kept only {len(strokes)} of its strokes step by step, so those are shown.")
        write, frame_rate = _FORMATS[self.format]
        painter = Painter(record.context.scene, self.view, self.width, f"{record.arm}, {self.speed:g}x speed")
        frames = (
            frame
            for number, stroke in enumerate(strokes, 1)
            for frame in painter.frames(stroke, f"Stroke {number}", frame_rate, self.speed)
        )
        path = run.folder / f"strokes.{self.format}"
        write(path, frames, frame_rate)
        mtt.log.info(f"Video: {path}")
        return {"file": path.name, "strokes": len(strokes)}
