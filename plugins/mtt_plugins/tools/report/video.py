"""Paint strokes with OpenCV, which needs no display, and encode the frames for a browser."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor

import mtt
from mtt import Floats
from mtt_plugins.tools.report import stage
from mtt_plugins.tools.report.stage import COLOURS
from mtt_plugins.tools.report.strokes import Stroke

Frame: TypeAlias = NDArray[np.uint8]  # (height, width, 3) RGB

HOLD_S = 0.6  # of video, on each stroke's last picture
_SUBPIXEL_BITS = 4
_TURN = np.linspace(0.0, 2 * np.pi, 33)[:, None]


class Painter:
    """Paints the frames of one view. Places in the picture are given as shares of its width."""

    def __init__(self, scene: mtt.Scene, view: stage.View, width: int, label: str) -> None:
        self._scene, self._camera = scene, stage.cameras(scene)[view]
        self._width = width // 2 * 2  # video codecs halve the colour planes
        self._frame: Frame = np.empty((round(self._width / stage.ASPECT / 2) * 2, self._width, 3), np.uint8)
        self._frame[:] = ImageColor.getrgb(COLOURS["background"])
        for shape in stage.furniture(scene):
            self._paint(shape.points, shape.colour, shape.width)
        self._write(label, 0.98, 0.035, align=1.0)
        self._empty = self._frame

    def frames(self, stroke: Stroke, title: str, frame_rate: int, speed: float) -> Iterator[Frame]:
        last = len(stroke.ball) - 1
        for step in np.arange(0, last, speed / frame_rate / mtt.STEP_S):
            yield self.frame(stroke, round(step), title)
        yield from [self.frame(stroke, last, f"{title}: {stroke.outcome}")] * round(HOLD_S * frame_rate)

    def frame(self, stroke: Stroke, step: int, title: str) -> Frame:
        self._frame = self._empty.copy()
        scene, arm_step = self._scene, min(step, len(stroke.arm) - 1)
        elbow, racket, along, across = stroke.arm[arm_step]
        ball = stroke.ball[step]
        self._paint(_on_table(stroke.target, 0.1), COLOURS["target"], 0.012)
        self._paint(_on_table(stroke.target, 0.02), COLOURS["target"])
        if abs(ball[0]) < scene.table_width / 2 and abs(ball[1]) < scene.table_length / 2 and ball[2] > 0:
            self._paint(_on_table(ball, 1.3 * scene.ball_radius), COLOURS["shadow"])
        hit = step if stroke.contact is None else min(stroke.contact, step)
        self._paint(stroke.ball[: hit + 1], COLOURS["throw"], 0.007)
        self._paint(stroke.ball[hit : step + 1], COLOURS["ball"], 0.012)
        self._paint(stroke.arm[max(arm_step - stage.SWING_STEPS, 0) : arm_step + 1, 1], COLOURS["swing"], 0.012)
        self._paint(np.array([scene.shoulder, elbow]), COLOURS["arm"], 0.055)
        self._paint(np.array([elbow, racket - along]), COLOURS["arm"], 0.035)
        for joint in (scene.shoulder, elbow):
            self._paint(np.array([joint, joint]), COLOURS["ink"], 0.08)
        for width in (0.0, 0.012):  # the outline keeps a racket visible edge on
            self._paint(racket + np.cos(_TURN) * along + np.sin(_TURN) * across, COLOURS["racket"], width)
        self._paint(np.array([ball, ball]), COLOURS["ball"], 2.6 * scene.ball_radius)
        self._pressures(stroke.pressures[arm_step])
        self._write(f"{(step + 1) * mtt.STEP_S:.2f} s", 0.02, 0.035)
        self._write(title, 0.1, 0.035)
        return self._frame

    def _pressures(self, pressures: Floats) -> None:
        self._write("Muscle pressures", 0.02, 0.545)
        for muscle, pressure in enumerate(pressures.clip(0.0, 1.0)):
            left, bottom = 0.02 + 0.015 * muscle + 0.006 * (muscle // 2), 0.52
            for share, colour in ((1.0, "faint"), (pressure, "antagonist" if muscle % 2 else "agonist")):
                corners = (self._width * np.array([[left, bottom], [left + 0.012, bottom - 0.06 * share]])).astype(int)
                cv2.rectangle(self._frame, corners[0], corners[1], ImageColor.getrgb(COLOURS[colour]), cv2.FILLED)

    def _paint(self, points: Floats, colour: str, width: float = 0.0) -> None:
        places = stage.project(self._camera, points).clip(-10.0, 10.0)
        pixels = [np.round(places * self._width * 2**_SUBPIXEL_BITS).astype(np.int32)]
        rgb = ImageColor.getrgb(colour)
        if width == 0.0:
            cv2.fillPoly(self._frame, pixels, rgb, cv2.LINE_AA, _SUBPIXEL_BITS)
        else:
            thickness = max(int(width * self._width * stage.magnification(self._camera, points[0])), 1)
            cv2.polylines(self._frame, pixels, False, rgb, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)

    def _write(self, text: str, x: float, baseline: float, align: float = 0.0) -> None:
        """`align` is the share of the text that lies left of `x`."""
        text = text.encode("ascii", "replace").decode()  # all that OpenCV 4's font has
        font, scale = cv2.FONT_HERSHEY_SIMPLEX, self._width / 1550
        (length, _), _ = cv2.getTextSize(text, font, scale, 1)
        origin = (round(x * self._width - align * length), round(baseline * self._width))
        cv2.putText(self._frame, text, origin, font, scale, ImageColor.getrgb(COLOURS["ink"]), 1, cv2.LINE_AA)


def write_webm(path: Path, frames: Iterable[Frame], frame_rate: int) -> None:
    """Encode with VP8: of the codecs that browsers play, the fastest that OpenCV's wheels can write."""
    # OpenCV reads meanings into file names, such as % for a counter, so it gets a plain one.
    with tempfile.TemporaryDirectory() as scratch:
        video, writer = Path(scratch, "video.webm"), cv2.VideoWriter()
        try:
            for frame in frames:
                if not writer.isOpened():
                    with _no_stderr():
                        codec, size = cv2.VideoWriter.fourcc(*"VP80"), (frame.shape[1], frame.shape[0])
                        opened = writer.open(str(video), cv2.CAP_FFMPEG, codec, frame_rate, size)
                    if not opened:
                        raise mtt.MttError("This build of OpenCV cannot write WebM video. Add mode.format=gif.")
                writer.write(cv2.cvtColor(frame, cv2.COLOR_RGB2BGR))
        finally:
            writer.release()
        with video.open("rb") as source, mtt.atomic_write(path) as file:
            shutil.copyfileobj(source, file)


def write_gif(path: Path, frames: Iterable[Frame], frame_rate: int) -> None:
    # One palette for all frames, so that the file need only hold what moves: the stage's colours and their edges.
    colours = np.array([ImageColor.getrgb(colour) for colour in COLOURS.values()])
    grounds = np.array([ImageColor.getrgb(COLOURS[name]) for name in ("background", "table")])
    blends = [grounds + share * (colours[:, None] - grounds) for share in (0.25, 0.5, 0.75, 1.0)]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.unique(np.reshape(blends, (-1, 3)).astype(np.uint8), axis=0).tobytes())
    images = (Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    with mtt.atomic_write(path) as file:
        next(images).save(file, "GIF", save_all=True, append_images=images, duration=1000 // frame_rate, loop=0)


def _on_table(centre: Floats, radius: float) -> Floats:
    return np.hstack([centre[0] + radius * np.cos(_TURN), centre[1] + radius * np.sin(_TURN), 0 * _TURN])


@contextmanager
def _no_stderr() -> Iterator[None]:
    """OpenCV prints that the codec's tag is not supported, although WebM has no tags and the file is sound."""
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
