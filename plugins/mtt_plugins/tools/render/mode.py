"""`mode=render`: a video of the strokes that a run's evaluation kept."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import mtt
from mtt_plugins.tools.render.encoders import write_gif, write_mp4, write_webm
from mtt_plugins.tools.report.record import Record
from mtt_plugins.tools.report.source import source_folder
from mtt_plugins.tools.stage.cameras import View, cameras
from mtt_plugins.tools.stage.painter import Frame, Painter
from mtt_plugins.tools.stage.strokes import Stroke

_FORMATS = {"webm": (write_webm, 50), "mp4": (write_mp4, 50), "gif": (write_gif, 25)}  # with frames per second
MAX_GIF_WIDTH = 960  # its encoder holds all frames in memory
HOLD_S = 0.6  # of video, on each stroke's last picture


@dataclass(frozen=True)
class Render:
    strokes: PositiveInt
    format: Literal["webm", "mp4", "gif"]
    view: View
    width: Annotated[int, Field(ge=320, le=3840)]
    speed: Annotated[float, Field(ge=0.1, le=4.0)]
    seconds: PositiveFloat | None = None

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        if self.format == "gif" and self.width > MAX_GIF_WIDTH:
            raise mtt.ConfigError(f"A GIF is at most {MAX_GIF_WIDTH} pixels wide. Lower mode.width, or use mp4.")
        record = Record(source_folder(run), run.context)
        if not (strokes := record.strokes[: self.strokes]):
            raise mtt.DataError(
                f"{record.folder} holds no evaluated strokes. Give a finished run, or evaluate its policy first with "
                "mode=eval and render that folder."
            )
        run.begin()
        if len(strokes) < self.strokes:
            mtt.log.info(f"The run kept only {len(strokes)} of its strokes step by step, so those are shown.")
        scene, arms = record.context.scene, [arm for stroke in strokes for arm in stroke.arms]
        camera = cameras(scene, arms, [stroke.ball for stroke in strokes])[self.view]
        pace = "real time" if self.speed == 1 else f"{self.speed:g}x speed"
        painter = Painter(scene, camera, self.width, f"{record.arm}, {pace}")
        write, frame_rate = _FORMATS[self.format]
        frames = (frame for n, one in enumerate(strokes, 1) for frame in self._frames(painter, one, n, frame_rate))
        path = run.folder / f"strokes.{self.format}"
        write(path, frames, frame_rate)
        mtt.log.info(f"Video: {path}")
        return {"file": path.name, "strokes": len(strokes)}

    def _frames(self, painter: Painter, stroke: Stroke, number: int, frame_rate: int) -> Iterator[Frame]:
        last, title = len(stroke.ball) - 1, f"{'Point' if stroke.whole_flight else 'Stroke'} {number}"
        end = last if self.seconds is None else min(last, self.seconds / mtt.STEP_S)
        for step in np.arange(0, end, self.speed / frame_rate / mtt.STEP_S):
            yield painter.frame(stroke, step, title)
        if end == last:
            title += f": {stroke.outcome}" if stroke.outcome else ""
            yield from [painter.frame(stroke, last, title)] * round(HOLD_S * frame_rate)
