"""The table, arms, ball and curves as Rerun's entities, and the layout that shows them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import rerun as rr
import rerun.blueprint as layout
from PIL import ImageColor
from rerun.chunk import Chunk

import mtt
from mtt import Floats, Indices
from mtt_plugins.tools.stage.scenery import (
    COLOURS,
    LOOK,
    Arm,
    Shape,
    furniture,
    limb_shapes,
    muscle_shapes,
    on_table,
    rod_colours,
)

PRESSURE_WINDOW_S = 3.0
TRAIL_STEPS = 30
_RGB = {name: ImageColor.getrgb(colour) for name, colour in COLOURS.items()}


class _StepsTimeline:
    """Gives the scene a place among the training steps: it counts the steps shown, and keeps up with those trained."""

    def __init__(self) -> None:
        self._first, self._first_s, self._last, self._last_s = 0, 0.0, -1, 0.0

    def begin_stroke(self, seconds: float) -> None:
        self._first, self._first_s = max(self._first, self._last + 1), seconds

    def trained(self, steps: int) -> None:
        self._first, self._first_s = max(steps, self._last + 1), self._last_s + mtt.STEP_S

    def at(self, seconds: Floats) -> Indices:
        steps = self._first + np.rint((seconds - self._first_s) / mtt.STEP_S).astype(np.int64)
        self._last, self._last_s = max(self._last, int(steps[-1])), max(self._last_s, float(seconds[-1]))
        return steps


class LiveScene:
    def __init__(self, send: Callable[[Chunk], None], scene: mtt.Scene) -> None:
        self._send, self._racket_radius = send, scene.racket_radius
        self._known: set[str] = set()  # the entities whose constant parts have been sent
        self._timeline = _StepsTimeline()
        self.status("The run is going on.")
        self._constant("world", rr.ViewCoordinates.RIGHT_HAND_Z_UP)
        size = (scene.table_width, scene.table_length, 0.04)
        top = rr.Boxes3D(sizes=[size], centers=[(0, 0, -0.024)], colors=_RGB["table"], fill_mode="solid")
        self._constant("world/table/top", top)
        self._constant("world/table/frame", _lines([one for some in furniture(scene).values() for one in some]))
        radius = LOOK["ball_scale"] * scene.ball_radius
        self._constant("world/ball", rr.Points3D.from_fields(colors=_RGB["ball"], radii=radius))
        self._constant("world/trail", rr.LineStrips3D.from_fields(colors=_RGB["ball"], radii=0.004))
        self._constant("world/target", rr.LineStrips3D.from_fields(colors=_RGB["target"], radii=0.006))

    def status(self, text: str) -> None:
        self._constant("status", rr.TextDocument(text))

    def target(self, seconds: float, target: Floats) -> None:
        """Begin a stroke."""
        self._timeline.begin_stroke(seconds)
        self._rows("world/target", np.array([seconds]), rr.LineStrips3D.columns(strips=on_table(target, 0.1)[None]))

    def ball(self, seconds: Floats, path: Floats, steps: Indices) -> None:
        """Show the ball at these steps of its (B, 3) path, at these times."""
        trails = path[np.maximum(steps[:, None] - np.arange(TRAIL_STEPS), 0)]
        self._rows("world/ball", seconds, rr.Points3D.columns(positions=path[steps]))
        self._rows("world/trail", seconds, rr.LineStrips3D.columns(strips=trails))

    def arms(self, seconds: Floats, arms: Sequence[Arm], steps: Indices) -> None:
        """Show the arms at these steps, at these times. An arm stays where its steps end."""
        for name, arm in zip(("arm", "partner"), arms, strict=False):
            if (known := steps < len(arm.racket)).any():
                self._arm(f"world/{name}", seconds[known], arm, steps[known])
        if (known := steps < len(arms[0].pressures)).any():
            pressures = arms[0].pressures[steps[known]]
            if "pressures" not in self._known:
                self._constant("pressures", rr.SeriesLines(names=[f"muscle {m + 1}" for m in range(len(pressures.T))]))
            self._rows("pressures", seconds[known], rr.Scalars.columns(scalars=pressures.ravel()), len(pressures.T))

    def metrics(self, seconds: float, metrics: dict[str, Any]) -> None:
        self._timeline.trained(int(metrics["steps"]))
        when = [rr.TimeColumn("time", duration=[seconds]), rr.TimeColumn("steps", sequence=[int(metrics["steps"])])]
        for key, value in metrics.items():
            if "/" in key and isinstance(value, int | float):
                group = "rates" if key.endswith("_rate") else "reward" if key.endswith("/reward") else "metrics"
                path = rr.new_entity_path(["metrics" if key.startswith("agent/") else group, *key.split("/")])
                if path not in self._known:
                    self._constant(path, rr.SeriesLines(names=key, widths=1.5))
                self._send(Chunk.from_columns(path, when, rr.Scalars.columns(scalars=[float(value)])))

    def _arm(self, path: str, seconds: Floats, arm: Arm, steps: Indices) -> None:
        centres, along = arm.racket[steps], arm.along[steps]
        if f"{path}/racket" not in self._known:
            self._dress(path, arm)
        discs = rr.Ellipsoids3D.columns(centers=centres, quaternions=_facing(along, arm.across[steps]))
        self._rows(f"{path}/racket", seconds, discs)
        if arm.links is not None and arm.mount is not None:
            limbs, _ = limb_shapes(arm.links[steps], self._racket_radius)
            handles = np.stack([limbs[:, -1, 1], centres - along], axis=1)
            rods = np.concatenate([limbs, handles[:, None]], axis=1)
            self._rows(f"{path}/links", seconds, rr.LineStrips3D.columns(strips=rods.reshape(-1, 2, 3)), rods.shape[1])
            ends, widths = muscle_shapes(arm.mount, arm.pressures[steps])
            muscles = rr.LineStrips3D.columns(strips=ends.reshape(-1, 2, 3), radii=widths.ravel() / 2)
            self._rows(f"{path}/muscles", seconds, muscles, widths.shape[1])
        if arm.rods is not None:
            ends, colours = arm.rods["ends"][steps], rod_colours(arm.rods, arm.pressures[steps]).astype(np.uint8)
            # Rerun draws no line of length 0, and a sphere is one.
            strips = (ends + np.array([[0.0, 0.0, 0.0], [0.0, 0.0, 1e-4]])).reshape(-1, 2, 3)
            shapes = rr.LineStrips3D.columns(strips=strips, colors=colours.reshape(-1, 3))
            self._rows(f"{path}/rods", seconds, shapes, ends.shape[1])
            lines = rr.LineStrips3D.columns(strips=np.stack([centres - 2 * along, centres - along], axis=1))
            self._rows(f"{path}/handle", seconds, lines)

    def _dress(self, path: str, arm: Arm) -> None:
        size = (self._racket_radius, self._racket_radius, 0.008)
        disc = rr.Ellipsoids3D.from_fields(half_sizes=[size], colors=_RGB["racket"], fill_mode="solid")
        self._constant(f"{path}/racket", disc)
        if arm.links is not None and arm.mount is not None:
            _, widths = limb_shapes(arm.links[0], self._racket_radius)
            colours = [*[_RGB["arm"]] * len(widths), _RGB["handle"]]
            self._constant(f"{path}/links", rr.LineStrips3D.from_fields(radii=[*widths / 2, 0.015], colors=colours))
            colours = [ImageColor.getrgb(colour) for colour in arm.muscle_colours]
            self._constant(f"{path}/muscles", rr.LineStrips3D.from_fields(colors=colours))
            self._constant(f"{path}/stand", _lines(arm.mount.stand))
        if arm.rods is not None:
            self._constant(f"{path}/rods", rr.LineStrips3D.from_fields(radii=arm.rods["widths"] / 2))
            self._constant(f"{path}/handle", rr.LineStrips3D.from_fields(radii=0.015, colors=_RGB["handle"]))

    def _rows(self, path: str, seconds: Floats, columns: rr.ComponentColumnList, each: int = 1) -> None:
        """Send `each` of the columns' values for each time."""
        columns = columns if each == 1 else columns.partition([each] * len(seconds))
        when = [rr.TimeColumn("time", duration=seconds), rr.TimeColumn("steps", sequence=self._timeline.at(seconds))]
        self._send(Chunk.from_columns(path, when, columns))

    def _constant(self, path: str, content: rr.AsComponents) -> None:
        self._known.add(path)
        columns = [batch.partition([len(batch.as_arrow_array())]) for batch in content.as_component_batches()]
        self._send(Chunk.from_columns(path, [], columns))


def _lines(shapes: Sequence[Shape]) -> rr.LineStrips3D:
    lines = [shape for shape in shapes if shape.width]
    return rr.LineStrips3D(
        [line.points for line in lines],
        radii=[line.width / 2 for line in lines],
        colors=[ImageColor.getrgb(line.colour) for line in lines],
    )


def _facing(along: Floats, across: Floats) -> Floats:
    """Return (T, 4) quaternions, scalar last, that turn a level disc into the planes of these (T, 3) radii."""
    normals = np.cross(along, across)
    x, y, z = normals.T * np.copysign(1 / np.maximum(np.linalg.norm(normals, axis=1), 1e-12), normals[:, 2])
    turns = np.column_stack([-y, x, 0 * z, 1 + z]).astype(np.float32)
    return turns / np.linalg.norm(turns, axis=1, keepdims=True)


def blueprint(title: str) -> layout.Blueprint:
    ago = rr.TimeRangeBoundary.cursor_relative
    recent = rr.VisibleTimeRange("time", start=ago(seconds=-PRESSURE_WINDOW_S), end=ago(seconds=0))
    whole = layout.TimeAxis(view_range=rr.TimeRange(rr.TimeRangeBoundary.infinite(), rr.TimeRangeBoundary.infinite()))
    shares = layout.ScalarAxis(range=(-0.02, 1.02))
    world = layout.Spatial3DView(
        origin="world",
        name=title,
        background=_RGB["background"],
        line_grid=False,
        eye_controls=layout.EyeControls3D(position=(1.7, -2.9, 1.25), look_target=(0.0, -0.65, 0.15), eye_up=(0, 0, 1)),
    )
    status = layout.TextDocumentView(origin="status", name="Status", titlebar=False)
    curves = layout.Vertical(
        layout.TimeSeriesView(origin="rates", name="Rates", axis_x=whole, axis_y=shares),
        layout.TimeSeriesView(origin="reward", name="Reward", axis_x=whole),
        layout.TimeSeriesView(
            origin="pressures",
            name="Pressures, as shares of the range",
            time_ranges=recent,
            axis_y=shares,
            plot_legend=layout.PlotLegend(visible=False),
        ),
    )
    return layout.Blueprint(
        layout.Horizontal(layout.Vertical(world, status, row_shares=[8, 1]), curves, column_shares=[2, 1]),
        layout.TimePanel(state="collapsed", timeline="time"),
        collapse_panels=True,
    )
