"""Check tracks against gravity and the table, and move them into the world frame."""

import math
from dataclasses import dataclass, replace

import numpy as np

import mtt
from mtt import Track
from mtt_plugins.physics.flight import GRAVITY
from mtt_plugins.recordings.cleaning.arcs import SHORTEST_PATH_M, find_arcs
from mtt_plugins.recordings.cleaning.frames import Frame
from mtt_plugins.recordings.cleaning.survey import Motion, bounces, motion
from mtt_plugins.recordings.formats.samples import LENGTH_UNITS

SPEED_MPS = (0.5, 45.0)
FASTEST_SPIN = 2000.0  # rad/s; twice what players reach
HEIGHT_TOLERANCE_M = 0.07
EDGE_TOLERANCE_M = 0.3
FLOOR_M = -0.55  # a bounce below this, beside the table, is on the floor
INCH_M = 0.0254
AWAY_PER_INCOMING = 4  # a recording of two players has up to this many balls going away for each that comes in
# Frames that a track may turn out to be in, by its format's default. Any lab may measure from the floor, so such a
# height does not make a plain table's frame certain; the legacy frame's height is peculiar to it.
OTHER_FRAMES = {
    "legacy": ("lab", "world"),
    "lab": ("legacy", "world"),
    "ltt_tro": ("legacy",),
    "world": ("legacy",),
    "y_up": ("world",),
}

CONFIRMED, PLAUSIBLE = "confirmed", "plausible"  # any other verdict says what is wrong
AWAY = "the ball flies away from the arm"


@dataclass(frozen=True)
class Placed:
    tracks: list[Track]  # in the world frame
    refused: list[tuple[Track, str]]  # as it was given, and why
    remarks: list[str]  # conversions, and readers' warnings, that the user should know of
    confirmed: int = 0  # tracks that show a bounce on the table


def mostly_wrong(fitting: int, away: int, otherwise_wrong: int) -> bool:
    """Say whether so many throws fail that the settings are at fault, and the rest fit only by chance."""
    return otherwise_wrong + (away if away > AWAY_PER_INCOMING * fitting else 0) > fitting


@dataclass(frozen=True)
class Placer:
    scene: mtt.Scene
    frames: dict[str, Frame]
    frame: Frame | None  # the user's
    length_unit_m: float | None  # the user's
    check: bool
    both_ends: bool = False

    def frame_of(self, track: Track) -> Frame:
        if self.frame is None and track.frame not in self.frames:
            raise mtt.DataError(f"{track.name} is in the unknown frame {track.frame!r}. Set ball_source.frame.")
        return self.frame or self.frames[track.frame]

    def place(self, tracks: list[Track]) -> Placed:
        """Place tracks that share a unit and a frame: one file's, or one group's."""
        motions = [motion(track) for track in tracks]
        default, frame = tracks[0].frame, self.frame_of(tracks[0])
        remarks = list(dict.fromkeys(warning for track in tracks for warning in track.warnings))
        unit = self.length_unit_m or tracks[0].length_unit_m
        if unit is None:
            name = self._length_unit(tracks, motions, frame)
            unit = LENGTH_UNITS[name]
            remarks += [] if name == "m" else [f"converted from {name}"]
        moved, verdicts = self._judge_all(tracks, motions, frame, unit)
        timed = tracks[0].velocity is None
        if self.frame is None and self.check and timed and 2 * verdicts.count(CONFIRMED) <= len(tracks):
            for name in filter(self.frames.__contains__, OTHER_FRAMES.get(default, ())):
                other = self._judge_all(tracks, motions, self.frames[name], unit)
                if 2 * other[1].count(CONFIRMED) > len(tracks):
                    moved, verdicts = other
                    remarks.append(f"read in the frame {name}, as the bounce does not fit the frame {default}")
                    break
        wrong = [verdict for verdict in verdicts if verdict not in (CONFIRMED, PLAUSIBLE)]
        if not self.check:
            moved = [replace(track, notes=(*track.warnings, *track.notes)) for track in moved]
            return Placed(moved, [], remarks + [f"used unchecked, though {verdict}" for verdict in wrong[:1]])
        if mostly_wrong(len(tracks) - len(wrong), wrong.count(AWAY), len(wrong) - wrong.count(AWAY)):
            most = f"in most throws of its file, as in the first of them, {wrong[0]}"
            verdicts = [most if verdict in (CONFIRMED, PLAUSIBLE) else verdict for verdict in verdicts]
        elif CONFIRMED not in verdicts and timed:
            remarks.append("no bounce recorded, so the table's height is not checked")
        kept = [track for track, verdict in zip(moved, verdicts, strict=True) if verdict in (CONFIRMED, PLAUSIBLE)]
        if remarks:
            kept = [replace(track, notes=(*remarks, *track.notes)) for track in kept]
        refused = [pair for pair in zip(tracks, verdicts, strict=True) if pair[1] not in (CONFIRMED, PLAUSIBLE)]
        return Placed(kept, refused, remarks, verdicts.count(CONFIRMED))

    def on_table(self, x: float, y: float, z: float, unseen: float = 0.0) -> bool:
        height = z - self.scene.ball_radius
        return self.near_table(x, y) and -HEIGHT_TOLERANCE_M <= height <= HEIGHT_TOLERANCE_M + unseen

    def near_table(self, x: float, y: float) -> bool:
        return max(abs(x) - self.scene.table_width / 2, abs(y) - self.scene.table_length / 2) <= EDGE_TOLERANCE_M

    def _length_unit(self, tracks: list[Track], motions: list[Motion], frame: Frame) -> str:
        """Return the unit in which most of the balls fly and fall as balls do; metres if there is none."""
        step = max(len(tracks) // 50, 1)
        tracks, motions = tracks[::step], motions[::step]
        if 2 * sum(seen.speed <= SPEED_MPS[1] for seen in motions) >= len(motions):
            return "m"
        fitting = [
            name
            for name in ("mm", "cm")
            if 2 * sum(is_certain(*pair, frame, LENGTH_UNITS[name]) for pair in zip(tracks, motions, strict=True))
            > len(tracks)
        ]
        if "cm" in fitting:  # a fast or short flight in inches passes every test in centimetres too
            cm, inches = (sum(surprise(track, frame, unit) for track in tracks) for unit in (0.01, INCH_M))
            fitting = fitting[:-1] if inches < cm - 1.0 else fitting
        if len(fitting) == 2:  # launch states, or tracks too short to show gravity: see which puts them at the table
            verdicts = {name: self._judge_all(tracks, motions, frame, LENGTH_UNITS[name])[1] for name in fitting}
            scores = {name: 2 * found.count(CONFIRMED) + found.count(PLAUSIBLE) for name, found in verdicts.items()}
            fitting = [name for name in fitting if scores[name] > min(scores.values())]
        return fitting[0] if fitting else "m"

    def _judge_all(
        self, tracks: list[Track], motions: list[Motion], frame: Frame, unit: float
    ) -> tuple[list[Track], list[str]]:
        moved = [frame.to_world(track, unit) for track in tracks]
        return moved, [
            self._judge(track, unit * seen.speed, frame, seen) for track, seen in zip(moved, motions, strict=True)
        ]

    def _judge(self, track: Track, speed: float, frame: Frame, seen: Motion) -> str:
        """Return the verdict on a track in the world frame; `seen` is still along the file's axes."""
        if speed == 0.0 and track.velocity is None:
            return PLAUSIBLE  # too short to tell; cleaning drops it
        if not SPEED_MPS[0] <= speed <= SPEED_MPS[1]:
            return f"the ball flies at {speed:.3g} m/s"
        if track.spin is not None and math.hypot(*track.spin) > FASTEST_SPIN:
            return f"the ball spins at {math.hypot(*track.spin):.0f} rad/s"
        found = []
        if track.velocity is None:
            arcs = find_arcs(track.times, track.positions, speed / 2)
            if not arcs.mostly(arcs.possible):
                return f"the ball falls at {np.median(arcs.fall[~arcs.possible]):.3g} m/s² instead of about {GRAVITY}"
            found = bounces(track.times, track.positions).tolist()
        for x, y, z, vx, vy, _ in found:
            if self.on_table(x, y, z) and (abs(vy) if self.both_ends else -vy) > abs(vx) / 2:
                return CONFIRMED
        extent = np.ptp(track.positions, axis=0) if track.velocity is None else np.zeros(3)
        if extent[2] > 2 * max(extent[:2]):
            return "the ball flies up or down rather than along the table"
        vx, vy, _ = frame.rotation @ seen.velocity
        if abs(vy) <= (abs(vx) / 2 if track.velocity is None else 0.0):
            return "the ball flies across the table"
        if vy > 0.0 and not self.both_ends:
            return AWAY
        for x, y, z, _, _, unseen in found:
            if (z > FLOOR_M or self.near_table(x, y)) and not self.on_table(x, y, z, unseen):
                return (
                    f"the ball bounces at ({x:.2f}, {y:.2f}, {z:.2f}) m in the world frame, which is not on the table"
                )
        x, y, z = track.positions[0]
        along = -y if vy > 0.0 else y
        if not (abs(x) < 2.5 and -self.scene.table_length / 2 < along < 5.0 and FLOOR_M < z < 3.0):
            return f"the ball starts at ({x:.2f}, {y:.2f}, {z:.2f}) m in the world frame, far from the table"
        if track.positions[:, 2].min() < -HEIGHT_TOLERANCE_M:
            over = (np.abs(track.positions[:, :2]) < (self.scene.table_width / 2, self.scene.table_length / 2)).all(1)
            if (track.positions[over, 2] < -HEIGHT_TOLERANCE_M).sum() > 0.8 * over.sum():
                return "the ball flies under the table"
        return PLAUSIBLE


def is_certain(track: Track, seen: Motion, frame: Frame, unit: float) -> bool:
    """Say whether a track flies just as a ball does, in this unit and with this axis up."""
    if not SPEED_MPS[0] <= unit * seen.speed <= SPEED_MPS[1]:
        return False
    arcs = find_arcs(track.times, unit * track.positions @ frame.rotation.T, unit * seen.speed / 2)
    long_enough = track.velocity is not None or unit * np.ptp(track.positions, axis=0).max() >= SHORTEST_PATH_M
    return long_enough and arcs.mostly(arcs.certain)


def surprise(track: Track, frame: Frame, unit: float, stretch: float = 1.0) -> float:
    """Return the negative logarithm of how likely a track is, but for a constant, with its times stretched."""
    slowest = unit / stretch * motion(track).speed / 2
    each = find_arcs(stretch * track.times, unit * track.positions @ frame.rotation.T, slowest).surprise
    weight = max(len(track.times) / 30, 1.0)  # about the number of arcs, but the same for every stretch
    return weight * (float(np.median(each)) - 2 * math.log(unit / stretch**2)) if len(each) else 0.0
