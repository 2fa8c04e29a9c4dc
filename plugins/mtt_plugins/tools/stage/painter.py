"""Paint strokes with OpenCV, which needs no display. The report's player.js paints the same on a canvas."""

import functools
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor, ImageDraw, ImageFont

import mtt
from mtt import Floats
from mtt_plugins.tools.stage.cameras import ASPECT, focal_length, project
from mtt_plugins.tools.stage.scenery import (
    COLOURS,
    FLOOR,
    LOOK,
    Arm,
    Shape,
    furniture,
    limb_shapes,
    muscle_shapes,
    on_table,
    ring,
    rod_colours,
)
from mtt_plugins.tools.stage.strokes import Stroke

Frame: TypeAlias = NDArray[np.uint8]  # (height, width, 3) RGB
Colour: TypeAlias = tuple[int, ...]

_SUBPIXEL_BITS = 4
_HALF_TURN = np.linspace(-np.pi / 2, np.pi / 2, 11)
_RGB = {name: ImageColor.getrgb(colour) for name, colour in COLOURS.items()}


class Painter:
    """Paints what one camera sees. Places in the picture are given as shares of its width."""

    def __init__(self, scene: mtt.Scene, camera: Floats, width: int, label: str) -> None:
        self._scene, self._camera, self._furniture = scene, camera, furniture(scene)
        self._width = width // 2 * 2  # video codecs halve the colour planes
        self._focal_pixels = self._width * focal_length(camera)
        self._label = label
        self._frame: Frame = np.zeros((round(self._width / ASPECT / 2) * 2, self._width, 3), np.uint8)
        self._shapes(self._furniture["top"])
        self._table_mask = cv2.inRange(self._frame, _RGB["table"], _RGB["table"])
        self._blank = np.full_like(self._frame, _RGB["background"])

    def frame(self, stroke: Stroke, step: float, title: str = "") -> Frame:
        """Paint a stroke at a step, which may lie between two."""
        ball, radius = _at(stroke.ball, step), LOOK["ball_scale"] * self._scene.ball_radius
        self._frame = self._blank.copy()
        self._shadows(stroke.arms, step, ball, radius, FLOOR, _RGB["floor_shadow"])
        stands = (shape for arm in stroke.arms if arm.mount for shape in arm.mount.stand)
        self._shapes([*self._furniture["under"], *stands])
        for arm in stroke.arms:
            self._rods(arm, step, under=True)
        self._shapes(self._furniture["top"])
        lit, self._frame = self._frame, self._frame.copy()
        self._shadows(stroke.arms, step, ball, radius, 0.0, _RGB["shadow"])
        cv2.copyTo(self._frame, self._table_mask, lit)
        self._frame = lit
        self._line(on_table(stroke.target, 0.1), _RGB["target"], 0.012)
        self._fill(on_table(stroke.target, 0.02), _RGB["target"])
        self._shapes(self._furniture["over"])

        first = max(int(step - LOOK["trail_steps"]), 0) if stroke.whole_flight else 0
        path = np.vstack([stroke.ball[first : int(step) + 1], ball])
        hit = 0 if stroke.whole_flight else len(path) if stroke.contact is None else stroke.contact
        self._line(path[: hit + 1], _RGB["throw"], 0.008)
        self._line(path[hit:], _RGB["ball"], 0.012)
        things = [(_at(arm.racket, step), functools.partial(self._arm, arm, step)) for arm in stroke.arms]
        things.append((ball, functools.partial(self._rod, np.array([ball, ball]), _RGB["ball"], 2 * radius)))
        for _, paint in sorted(things, key=lambda thing: self._pixels_per_metre(thing[0])):  # the farthest first
            paint()

        if stroke.arms[0].mount is None:
            self._bars(stroke.arms[0], step)
        self._write(f"{(step + 1) * mtt.STEP_S:.2f} s", 0.02)
        self._write(title, 0.1)
        self._write(self._label, 0.98, align=1.0)
        return self._frame

    def _arm(self, arm: Arm, step: float) -> None:
        racket, along, across = (_at(values, step) for values in (arm.racket, arm.along, arm.across))
        handle = np.array([racket - 2 * along, racket])
        if arm.links is not None and arm.mount is not None:
            links, pressures = _at(arm.links, step), _at(arm.pressures, step)
            muscles = zip(*muscle_shapes(arm.mount, pressures), pressures, arm.muscle_colours, strict=True)
            for ends, width, pressure, colour in muscles:
                self._line(np.array([ends[1], links[0]]), _RGB["frame"], 0.004)
                self._rod(ends, _mixed(_RGB["faint"], ImageColor.getrgb(colour), 0.25 + pressure), width)
            limbs, widths = limb_shapes(links, self._scene.racket_radius)
            for ends, width in zip(limbs, widths, strict=True):
                self._rod(ends, _RGB["arm"], width)
                self._rod(ends[[0, 0]], _RGB["ink"], 1.35 * width)
            handle[0] = limbs[-1, 1]
        self._rods(arm, step, under=False)
        swing = arm.racket[max(int(step - LOOK["swing_steps"]), 0) : int(step) + 1]
        self._line(np.vstack([swing, racket]), _RGB["swing"], 0.012)
        self._rod(handle, _RGB["handle"], 0.03)
        self._fill(ring(racket, along, across), _RGB["racket"])
        self._line(ring(racket, along, across), _mixed(_RGB["racket"], _RGB["ink"], 0.3), 0.012)  # seen edge on too

    def _rods(self, arm: Arm, step: float, under: bool) -> None:
        """Paint either the rods that the table top may hide, which reach below it on the far side, or the others."""
        if arm.rods is not None:
            ends, colours = _at(arm.rods["ends"], step), rod_colours(arm.rods, _at(arm.pressures, step)).astype(int)
            order = np.argsort(-ends.sum(axis=1) @ self._camera[2, :3])
            hidden = np.asarray(((ends[..., 2] < 0.0) & (ends[..., 1] > 0.0)).any(axis=1))
            for rod in order[hidden[order] == under]:
                self._rod(ends[rod], tuple(colours[rod].tolist()), arm.rods["widths"][rod])

    def _shadows(self, arms: Sequence[Arm], step: float, ball: Floats, radius: float, z: float, colour: Colour) -> None:
        """Paint on the plane at height `z` what a light from above would cast there."""

        def flat(points: Floats) -> Floats:
            return points * (1.0, 1.0, 0.0) + (0.0, 0.0, z)

        for arm in arms:
            outline = flat(ring(*(_at(values, step) for values in (arm.racket, arm.along, arm.across))))
            self._fill(outline, colour)
            self._line(outline, colour, 0.012)
            if arm.links is not None:
                self._line(flat(_at(arm.links, step)), colour, 0.035)
        if ball[2] > z:
            self._fill(flat(on_table(ball, 1.2 * radius)), colour)

    def _bars(self, arm: Arm, step: float) -> None:
        """Without a mount, not every muscle has a place in the scene."""
        pitch = min(0.016, 0.3 / len(arm.muscle_colours))
        for muscle, pressure in enumerate(_at(arm.pressures, step).clip(0.0, 1.0)):
            left, bottom = 0.02 + pitch * muscle, 0.545
            for share, colour in ((1.0, COLOURS["faint"]), (pressure, arm.muscle_colours[muscle])):
                corners = self._width * np.array([[left, bottom], [left + 0.75 * pitch, bottom - 0.06 * share]])
                first, second = corners.astype(int)
                cv2.rectangle(self._frame, first, second, ImageColor.getrgb(colour), cv2.FILLED)

    def _shapes(self, shapes: Iterable[Shape]) -> None:
        for shape in shapes:
            if shape.width:
                self._line(shape.points, ImageColor.getrgb(shape.colour), shape.width)
            else:
                self._fill(shape.points, ImageColor.getrgb(shape.colour))

    def _fill(self, points: Floats, colour: Colour) -> None:
        cv2.fillPoly(self._frame, [_fixed_point(self._pixels(points))], colour, cv2.LINE_AA, _SUBPIXEL_BITS)

    def _line(self, points: Floats, colour: Colour, width: float) -> None:
        if len(points):
            thickness = max(round(width * self._pixels_per_metre(points[0])), 1)
            outline = [_fixed_point(self._pixels(points))]
            cv2.polylines(self._frame, outline, False, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)

    def _rod(self, ends: Floats, colour: Colour, width: float) -> None:
        """Paint a round rod between (2, 3) ends, with a highlight. It is a polygon, as lines come in whole pixels."""
        (start, end), radius = self._pixels(ends), width / 2 * self._pixels_per_metre(ends[0])
        turn = _HALF_TURN + np.arctan2(*(end - start)[::-1])
        cap = radius * np.column_stack([np.cos(turn), np.sin(turn)])
        for share, paint in ((1.0, colour), (0.4, _mixed(colour, _RGB["line"], 0.25))):
            outline = np.vstack([end + share * cap, start - share * cap]) - (1 - share) * radius / 2
            cv2.fillConvexPoly(self._frame, _fixed_point(outline), paint, cv2.LINE_AA, _SUBPIXEL_BITS)

    def _pixels(self, points: Floats) -> Floats:
        return self._width * project(self._camera, points).clip(-10.0, 10.0)

    def _pixels_per_metre(self, point: Floats) -> float:
        return self._focal_pixels / max(float(self._camera[2, :3] @ point + self._camera[2, 3]), 1.0)

    def _write(self, text: str, x: float, align: float = 0.0) -> None:
        """Write along the picture's top. `align` is the share of the text that lies left of `x`."""
        cover = _lettering(text, max(round(0.021 * self._width), 9))
        top, left = round(0.014 * self._width), max(round(x * self._width - align * cover.shape[1]), 0)
        region = self._frame[top : top + len(cover), left : left + cover.shape[1]]
        region[:] = region + cover[:, : region.shape[1]] * (np.array(_RGB["ink"]) - region)


@functools.lru_cache(maxsize=16)
def _lettering(text: str, size: int) -> Floats:
    """Return (height, width, 1): how much of each pixel the text covers."""
    font = ImageFont.load_default(size)
    image = Image.new("L", (int(font.getlength(text)) + 1, round(1.4 * size)))
    ImageDraw.Draw(image).text((0, 0), text, 255, font)
    return np.asarray(image)[..., None] / 255


def _at(rows: Floats, step: float) -> Floats:
    """Return the row at a step, or between two. Past the end, the last holds."""
    before, after = (rows[min(int(step) + offset, len(rows) - 1)] for offset in (0, 1))
    return before + step % 1 * (after - before)


def _mixed(first: Colour, second: Colour, share: float) -> Colour:
    return tuple(round(a + min(max(share, 0.0), 1.0) * (b - a)) for a, b in zip(first, second, strict=True))


def _fixed_point(pixels: Floats) -> NDArray[np.int32]:
    return np.round(pixels * 2**_SUBPIXEL_BITS).astype(np.int32)
