"""Check tracks against gravity and the table, and move them into the world frame, or say what setting would."""

import math
from dataclasses import dataclass, replace

import numpy as np

import mtt
from mtt import Floats, Track
from mtt_plugins.physics.flight import GRAVITY
from mtt_plugins.recordings.cleaning.frames import UPRIGHT, Frame
from mtt_plugins.recordings.cleaning.survey import Motion, bounces, motion
from mtt_plugins.recordings.formats.samples import LENGTH_UNITS

FALL_MPS2 = (3.2, 30.0)  # gravity, give or take spin and drag. Less than tenfold, so that only one unit fits
CERTAIN_FALL_MPS2 = (6.0, 25.0)  # to convert unasked; in the wider range, inches would pass for centimetres
SPEED_MPS = (0.5, 45.0)
HEIGHT_TOLERANCE_M = 0.07
EDGE_TOLERANCE_M = 0.3
FLOOR_M = -0.55  # a bounce below this, beside the table, is on the floor
USUAL_BOUNCE_Y_M = -0.8
# Frames that a track may turn out to be in, by its format's default. Any lab may measure from the floor, so such a
# height does not make a plain table's frame certain; the legacy frame's height is peculiar to it.
OTHER_FRAMES = {"legacy": ("lab", "world"), "lab": ("legacy", "world"), "ltt_tro": ("legacy",), "world": ("legacy",)}

CONFIRMED, PLAUSIBLE = "confirmed", "plausible"  # any other verdict says what is wrong


@dataclass(frozen=True)
class Placed:
    tracks: list[Track]  # in the world frame
    refused: list[tuple[str, str]]  # a track's name, and why
    remarks: list[str]  # conversions that the user should know of


@dataclass(frozen=True)
class Placer:
    scene: mtt.Scene
    frames: dict[str, Frame]
    frame: Frame | None  # the user's
    length_unit_m: float | None  # the user's
    check: bool

    def place(self, tracks: list[Track]) -> Placed:
        """Place tracks that share a unit and a frame: one file's, or one group's."""
        motions = [_motion(track) for track in tracks]
        default = tracks[0].frame
        if self.frame is None and default not in self.frames:
            raise mtt.DataError(f"{tracks[0].name} is in the unknown frame {default!r}. Set ball_source.frame.")
        frame, remarks = self.frame or self.frames[default], []
        unit = self.length_unit_m or tracks[0].length_unit_m
        if unit is None:
            name = _length_unit(motions, frame)
            unit = LENGTH_UNITS[name]
            remarks += [] if name == "m" else [f"converted from {name}"]
        moved, verdicts = self._judge_all(tracks, motions, frame, unit)
        if self.frame is None and self.check and 2 * verdicts.count(CONFIRMED) <= len(tracks):
            for name in OTHER_FRAMES.get(default, ()):
                other = self._judge_all(tracks, motions, self.frames[name], unit)
                if 2 * other[1].count(CONFIRMED) > len(tracks):
                    moved, verdicts = other
                    remarks.append(f"read in the frame {name}, as the bounce does not fit the frame {default}")
                    break
        wrong = [row for row, verdict in enumerate(verdicts) if verdict not in (CONFIRMED, PLAUSIBLE)]
        if not self.check:
            return Placed(moved, [], remarks + [f"used unchecked, though {verdicts[row]}" for row in wrong[:1]])
        remedy = "Repair or remove it."
        if 2 * len(wrong) > len(tracks):  # then the rest fit only by chance
            remedy = self._remedy(tracks[wrong[0]], motions[wrong[0]], unit)
            verdicts = [verdicts[wrong[0]] if verdict in (CONFIRMED, PLAUSIBLE) else verdict for verdict in verdicts]
            wrong = list(range(len(tracks)))
        elif CONFIRMED not in verdicts and tracks[0].velocity is None:
            remarks.append("no bounce recorded, so the table's height is not checked")
        kept = [track for track, verdict in zip(moved, verdicts, strict=True) if verdict in (CONFIRMED, PLAUSIBLE)]
        if remarks:
            kept = [replace(track, notes=(*remarks, *track.notes)) for track in kept]
        return Placed(kept, [(tracks[row].name, f"{verdicts[row]}. {remedy}") for row in wrong], remarks)

    def _judge_all(
        self, tracks: list[Track], motions: list[Motion], frame: Frame, unit: float
    ) -> tuple[list[Track], list[str]]:
        moved = [frame.to_world(track, unit) for track in tracks]
        return moved, [self._judge(track, seen, frame, unit) for track, seen in zip(moved, motions, strict=True)]

    def _judge(self, track: Track, seen: Motion, frame: Frame, unit: float) -> str:
        """Return the verdict on a track in the world frame; `seen` is still along the file's axes."""
        if seen.speed == 0.0:
            return PLAUSIBLE  # too short to tell; cleaning drops it
        if not SPEED_MPS[0] <= unit * seen.speed <= SPEED_MPS[1]:
            return f"the ball flies at {unit * seen.speed:.3g} m/s"
        fall = -unit * frame.rotation[2] @ seen.acceleration
        if track.velocity is None and not FALL_MPS2[0] <= fall <= FALL_MPS2[1]:
            return f"the ball falls at {fall:.3g} m/s² instead of about {GRAVITY}"
        found = bounces(track.times, track.positions).tolist()
        for x, y, z, vx, vy, _ in found:
            if self._on_table(x, y, z) and vy < -abs(vx) / 2:
                return CONFIRMED
        vx, vy, _ = frame.rotation @ seen.velocity
        if vy >= (-abs(vx) / 2 if track.velocity is None else 0.0):
            return "the ball flies away from the arm" if vy > abs(vx) else "the ball flies across the table"
        for x, y, z, _, _, unseen in found:
            if (z > FLOOR_M or self._near_table(x, y)) and not self._on_table(x, y, z, unseen):
                return (
                    f"the ball bounces at ({x:.2f}, {y:.2f}, {z:.2f}) m in the world frame, which is not on the table"
                )
        x, y, z = track.positions[0]
        if not (abs(x) < 2.5 and -self.scene.table_length / 2 < y < 5.0 and FLOOR_M < z < 3.0):
            return f"the ball starts at ({x:.2f}, {y:.2f}, {z:.2f}) m in the world frame, far from the table"
        return PLAUSIBLE

    def _on_table(self, x: float, y: float, z: float, unseen: float = 0.0) -> bool:
        height = z - self.scene.ball_radius
        return self._near_table(x, y) and -HEIGHT_TOLERANCE_M <= height <= HEIGHT_TOLERANCE_M + unseen

    def _near_table(self, x: float, y: float) -> bool:
        return max(abs(x) - self.scene.table_width / 2, abs(y) - self.scene.table_length / 2) <= EDGE_TOLERANCE_M

    def _remedy(self, track: Track, seen: Motion, unit: float) -> str:
        """Find the setting under which a refused track would fit."""
        up = min(UPRIGHT, key=lambda axis: float(np.dot(UPRIGHT[axis][2], seen.acceleration)))
        fitting = _length_unit([seen], Frame(up=up))  # type: ignore[arg-type]
        if LENGTH_UNITS[fitting] != unit and _fits(seen, Frame(up=up), LENGTH_UNITS[fitting]):  # type: ignore[arg-type]
            if self.length_unit_m or track.length_unit_m or track.velocity is not None:
                return f"The numbers fit ball_source.length_unit={fitting}."
            unit = LENGTH_UNITS[fitting]
        upright = Frame(up="z" if _fits(seen, Frame(), unit) else up)  # type: ignore[arg-type]
        if not _fits(seen, upright, unit):
            return (
                "If it is a ball in flight, set ball_source.time_unit (s, ms, us, ns or seconds per count) "
                "or ball_source.length_unit (m, cm, mm or metres per unit)."
            )
        for name, frame in self.frames.items():
            if self._judge(frame.to_world(track, unit), seen, frame, unit) == CONFIRMED:
                return (
                    f"It fits ball_source.frame={name}. If it is from another set-up, "
                    f"give the centre of the table top, as in {frame.as_setting()}."
                )
        vx, vy, _ = upright.rotation @ seen.velocity
        quarters = round((-90.0 - math.degrees(math.atan2(vy, vx))) / 90.0)
        turned = replace(upright, turn_deg=90.0 * ((quarters + 1) % 4 - 1))
        origin = turned.rotation.T @ self._table_centre(turned.to_world(track, unit))
        return (
            f"Try {replace(turned, origin=tuple(origin)).as_setting()}, "
            "where origin is the centre of the table top along the file's axes: a guess, so measure it."
        )

    def _table_centre(self, track: Track) -> Floats:
        found = bounces(track.times, track.positions)
        if len(found) == 0:
            return np.zeros(3)
        x, y, z = found[0, :3]
        height = z - self.scene.ball_radius if abs(z - self.scene.ball_radius) > HEIGHT_TOLERANCE_M else 0.0
        return np.array([0.0, 0.0, height] if self._near_table(x, y) else [x, y - USUAL_BOUNCE_Y_M, height])


def _motion(track: Track) -> Motion:
    if track.velocity is None:
        return motion(track)
    return Motion(math.hypot(*track.velocity), track.velocity, np.zeros(3))


def _fits(seen: Motion, frame: Frame, unit: float, falls: tuple[float, float] = FALL_MPS2) -> bool:
    is_launch_state = not seen.acceleration.any()
    fall = -unit * frame.rotation[2] @ seen.acceleration
    return SPEED_MPS[0] <= unit * seen.speed <= SPEED_MPS[1] and (is_launch_state or falls[0] <= fall <= falls[1])


def _length_unit(motions: list[Motion], frame: Frame) -> str:
    """Return the one unit in which most of the balls fly and fall as balls do; metres if there is none."""
    sample = motions[:: max(len(motions) // 50, 1)]
    fitting = [
        name
        for name, unit in LENGTH_UNITS.items()
        if 2 * sum(_fits(seen, frame, unit, CERTAIN_FALL_MPS2) for seen in sample) > len(sample)
    ]
    return fitting[0] if len(fitting) == 1 else "m"
