"""Fit a simulator to arm logs: first its physics, which must be able to stand alone, then corrections and noise."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from importlib import resources
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import ConfigDict, Field, with_config

import mtt
from mtt import JOINTS, MUSCLES, Floats
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.robots.sim.settings import JointSettings
from mtt_plugins.robots.twin.corrections import Corrections
from mtt_plugins.tools.identify.descent import descend
from mtt_plugins.tools.identify.learning import learn, left_out_by, usual_updates
from mtt_plugins.tools.identify.noise import with_noise
from mtt_plugins.tools.identify.parameters import Parameters
from mtt_plugins.tools.identify.prediction import Replay, Settings, Simulator, cut, evenly

if TYPE_CHECKING:
    from mtt_plugins.robots.learned.ensemble import Ensemble

COARSE_PULL, FINE_PULL, LAST_PULL = 0.2, 0.04, 0.01  # look 5, 25 and 100 steps ahead
FEWEST_TO_VALIDATE, MOST_TO_VALIDATE = 10, 1000  # pieces
STOP_DEPTH_DEG = 8.0  # how far a swinging joint is taken to press into its stop
RESTING_SPEED = 0.3  # rad/s
WITHOUT_PHYSICS, MOST_UPDATES = 3, 4000  # networks that have no physics to build on get this many times the updates
_GEOMETRY = ("path", "site")
_ONLY_TWIN = ("default_gain", "corrections", "muscles", "noise")


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class FitSettings:
    residual: Literal["auto"] | bool
    iterations: Annotated[int, Field(ge=1, le=1000)]
    max_pieces: Annotated[int, Field(ge=1, le=2000)]
    members: Annotated[int, Field(ge=1, le=64)] = 8
    updates: Annotated[int, Field(ge=1, le=1_000_000)] | None = None


class Fitter:
    """Fits `robot=twin`, `robot=learned` or `robot=sim_residual`. What the logs do not determine stays near `prior`.

    Args:
        shape: The arm's numbers of joints and muscles.
        own_columns: The logs are a lab's own table, so the muscles need not come in the paper's pairs.
    """

    def __init__(
        self,
        context: mtt.Context,
        prior: Settings,
        options: FitSettings,
        shape: tuple[int, int] = (JOINTS, MUSCLES),
        own_columns: bool = False,
    ) -> None:
        self._context, self._options = context, options
        geometry, name = _geometry_of(prior, context.config["robot"]), prior.get("name")
        if name == "auto":
            name = "learned" if own_columns or geometry["path"] is not None or shape != (JOINTS, MUSCLES) else "twin"
        _check_kind(name, shape, prior.get("path"))
        prior = _learned(prior, shape) | geometry if name == "learned" else _of_one_kind(prior | {"name": name})
        self.unfitted = Simulator(prior)
        self.unfitted.build(context, 1)  # checks the settings
        self._prior: Settings = prior | {"corrections": None} if self.unfitted.is_twin else prior

    def fit(self, logs: Sequence[ArmLog]) -> Simulator:
        """Fit from the prior. With `residual: auto`, corrections are kept if they help on motion left out."""
        if self.unfitted.is_learned:
            return self._corrected(logs, self._prior)
        pieces, wanted, twin = cut(logs), self._options.residual, self.unfitted.is_twin
        validation: list[ArmLog] = []
        if not twin and wanted == "auto" and len(pieces) >= FEWEST_TO_VALIDATE:
            validation = pieces[2::5]
            del pieces[2::5]
        some = evenly(pieces, self._options.max_pieces)
        settings = self._descend(evenly(some, len(some) // 2 + 4), self._stops_beyond(logs), COARSE_PULL, logs)
        settings = self._descend(some, settings, FINE_PULL, logs)
        if twin:
            return self._corrected(logs, self._descend(some, settings, LAST_PULL, logs))
        if wanted is True or validation:
            corrected = self._descend(some, settings, FINE_PULL, logs, residual=True)
            if not validation or self._error(validation, corrected) < self._error(validation, settings):
                settings = corrected
        return Simulator(settings | _start_of(logs, "sim_residual"))

    def refit(self, logs: Sequence[ArmLog], earlier: Simulator) -> Simulator:
        """Go on from an earlier fit, with logs that are oldest first. The newest show best where a policy goes."""
        if earlier.is_learned:
            return self._corrected(logs, earlier.settings, len(earlier.cut(logs)) // 2)
        pieces, newest = cut(logs), self._options.max_pieces // 2
        older, newer = pieces[: len(pieces) - newest], pieces[max(len(pieces) - newest, 0) :]
        chosen = pieces if len(pieces) <= self._options.max_pieces else evenly(older, max(newest, 1)) + newer
        if earlier.is_twin:
            return self._corrected(logs, self._descend(chosen, earlier.settings, FINE_PULL, logs), len(pieces) // 2)
        residual = self._options.residual is True or has_residual(earlier)
        return Simulator(
            self._descend(chosen, earlier.settings, FINE_PULL, logs, residual) | _start_of(logs, "sim_residual")
        )

    def adapt(self, logs: Sequence[ArmLog], earlier: Simulator) -> Simulator:
        """Go on from a fit to other logs of an arm that has changed since: first its physics, then its networks."""
        pieces, networks = cut(logs), earlier.corrections
        if not isinstance(networks, Corrections):
            return self.extend(logs, earlier)
        settings = earlier.settings | {"corrections": None}
        parameters = Parameters(settings, False, only_drifting=True)
        # Each piece meets several members of the ensemble, so that the fit mends no single one's flaws.
        some = [piece for piece in evenly(pieces, self._options.max_pieces // 3 + 1) for _ in range(3)]
        for pull in (COARSE_PULL, FINE_PULL):
            settings = descend(some, settings, parameters, self._context, pull, self._options.iterations, networks)
        adapted = Simulator(settings | _start_of(logs, "twin"), networks)
        return replace(adapted, corrections=self._learn(pieces, adapted, self._updates(logs)))

    def extend(self, logs: Sequence[ArmLog], earlier: Simulator) -> Simulator:
        """Go on from a fit to most of these logs. The physics stays, and so does the noise that that fit measured."""
        if earlier.corrections is None:
            return self.refit(logs, earlier)
        networks = self._learn(earlier.cut(logs), earlier, self._updates(logs) // 2 + 1)
        return Simulator(earlier.settings | _start_of(logs, earlier.settings["name"]), networks)

    def _updates(self, logs: Sequence[ArmLog]) -> int:
        usual = usual_updates(len(cut(logs)))
        return self._options.updates or (
            min(WITHOUT_PHYSICS * usual, MOST_UPDATES) if self.unfitted.is_learned else usual
        )

    def _learn(self, pieces: Sequence[ArmLog], base: Simulator, updates: int) -> "Corrections | Ensemble":
        if not base.is_learned:
            return learn(pieces, base, self._context, self._options.members, updates)
        from mtt_plugins.tools.identify.any_shape import learn_any_shape  # which imports torch

        return learn_any_shape(pieces, base, self._context, self._options.members, updates)

    def _descend(
        self, pieces: Sequence[ArmLog], start: Settings, pull: float, logs: Sequence[ArmLog], residual: bool = False
    ) -> Settings:
        parameters = Parameters(self._stops_beyond(logs), residual)
        return descend(pieces, start, parameters, self._context, pull, self._options.iterations)

    def _corrected(self, logs: Sequence[ArmLog], physics: Settings, first_typical: int = 0) -> Simulator:
        """Return an arm with these settings, and with networks and noise, judged on the pieces from that one on."""
        options, pieces = self._options, self.unfitted.cut(logs)
        plain = Simulator(physics | _start_of(logs, physics["name"]))
        owners = left_out_by(len(pieces), options.members)
        unseen = np.flatnonzero(owners < options.members)
        unseen = unseen[min(np.searchsorted(unseen, first_typical), len(unseen) // 2) :]
        unseen = unseen[:: -(-len(unseen) // MOST_TO_VALIDATE)]
        replay = Replay([pieces[index] for index in unseen], self._context)
        wanted = plain.is_learned or options.residual
        if wanted is True or (wanted == "auto" and len(pieces) >= FEWEST_TO_VALIDATE):
            twin = Simulator(plain.settings, self._learn(pieces, plain, self._updates(logs)))
            with_them, without = (
                replay.mean_squares(motion.angles, replay.logged.angles).mean()
                for motion in (replay.predict(twin, member=owners[unseen]), replay.predict(plain))
            )
            if wanted is True or with_them < without:
                return with_noise(twin, replay, owners[unseen], self._context)
        return with_noise(plain, replay, np.zeros_like(unseen), self._context)

    def _stops_beyond(self, logs: Sequence[ArmLog]) -> Settings:
        """Return the prior, with a twin's stops moved out to wherever the logs show that they are not."""
        if not self.unfitted.is_twin:
            return self._prior
        prior, angles = copy.deepcopy(self._prior), np.degrees(np.concatenate([log.angles for log in logs]))
        joints = prior["joints"]
        low = np.minimum(
            np.subtract(joints["stretch_centre_deg"], joints["stretch_deg"]), angles.min(0) + STOP_DEPTH_DEG
        )
        high = np.maximum(np.add(joints["stretch_centre_deg"], joints["stretch_deg"]), angles.max(0) - STOP_DEPTH_DEG)
        joints |= {"stretch_centre_deg": ((high + low) / 2).tolist(), "stretch_deg": ((high - low) / 2).tolist()}
        return prior

    def _error(self, pieces: Sequence[ArmLog], settings: Settings) -> float:
        return Replay(pieces, self._context).open_loop_errors(Simulator(settings))["angle_deg"]


def _check_kind(name: str | None, shape: tuple[int, int], path: str | None) -> None:
    if name not in ("twin", "sim_residual", "learned"):
        raise mtt.ConfigError(
            f"mode.simulator.name is {name!r}, but only twin, learned and sim_residual can be fitted. Leave it out."
        )
    if name != "learned" and (shape != (JOINTS, MUSCLES) or path is not None):
        other = f"{shape[0]} joints and {shape[1]} muscles" if path is None else "the geometry of mode.simulator.path"
        raise mtt.ConfigError(
            f"mode.simulator.name={name} is built like the paper's arm, and this one has {other}. "
            "Set mode.simulator.name=auto."
        )


def _geometry_of(prior: Settings, robot: Settings) -> Settings:
    """Return the MJCF file and its site: those of `mode.simulator`, or else those of `robot=mjcf`."""
    given = robot if robot["name"] == "mjcf" and prior.get("path") is None else prior
    path = given.get("path")
    if given is robot and path is None:
        path = resources.files("mtt_plugins.robots.mjcf") / "example.xml"
    elif path is not None:  # in full, so that a saved run opens from any folder
        path = given["path"] = str(mtt.absolute_path(str(path)))
    return {"path": None if path is None else str(path), "site": given.get("site", "racket")}


def _learned(prior: Settings, shape: tuple[int, int]) -> Settings:
    """Return the settings of a `robot=learned` that has yet to learn anything."""
    joints, muscles = shape
    return {
        "name": "learned",
        "networks": None,
        **{key: prior[key] for key in ("num_arms", "default_gain")},
        "start_deg": [0.0] * joints,
        "start_spread_deg": 1.0,
        "start_pressures": [0.5] * muscles,
        "noise": {"amount": 1.0, "command": [0.0] * muscles, "acceleration": [0.0] * joints},
        "randomise": {key: prior["randomise"][key] for key in ("spread", "delay_s", "disturbance")},
    }


def has_residual(simulator: Simulator) -> bool:
    terms = (value for group in simulator.settings.get("residual", {}).values() for value in group.values())
    return simulator.corrections is not None or any(map(np.any, terms))


def _of_one_kind(prior: Settings) -> Settings:
    """`mode.simulator` has the keys of all kinds. Return those of the kind with physics that it asks for."""
    prior = {key: value for key, value in prior.items() if key not in _GEOMETRY}
    if prior["name"] == "twin" and not has_residual(Simulator(prior)):
        return {key: value for key, value in prior.items() if key != "residual"}
    prior = {key: value for key, value in prior.items() if key not in _ONLY_TWIN} | {"name": "sim_residual"}
    joints = {key.name: prior["joints"][key.name] for key in fields(JointSettings)}
    return prior | {"joints": joints, "randomise": {key: prior["randomise"][key] for key in ("spread", "delay_s")}}


def _start_of(logs: Sequence[ArmLog], kind: str) -> Settings:
    """Return the start posture and pressures that the logs' first rows show, as that kind of robot takes them."""
    first = [log for log in logs if not log.spoiled]
    # A log that begins in mid-motion, as after a jump, shows no start. And an arm settles as it warms up.
    first = [log for log in first if np.abs(log.speeds[0]).max() < RESTING_SPEED] or first
    first = first[len(first) // 4 :]
    desired = np.clip([log.desired[0] for log in first], 0.0, 1.0)
    angles = _trimmed(np.degrees([log.angles[0] for log in first]))
    start, spread = {"start_deg": angles.mean(axis=0).round(2).tolist()}, angles.std(axis=0)
    spreads = {
        "start_spread_deg": round(float(spread.mean()), 3) if kind == "sim_residual" else spread.round(2).tolist()
    }
    if kind == "learned":
        start["start_pressures"] = np.median(desired, axis=0).round(4).tolist()
    else:
        imbalance = _trimmed((desired[:, 0::2] - desired[:, 1::2]) / 2)
        start["start_pressure"] = round(float(np.median(desired.mean(axis=1))), 4)
        start["start_imbalance"] = np.median(imbalance, axis=0).round(4).tolist()
        spreads["start_imbalance_spread"] = imbalance.std(axis=0).round(4).tolist()
    return start | spreads if len(first) > 2 else start


def _trimmed(values: Floats) -> Floats:
    """One stray start must not widen the spread."""
    return np.clip(values, *np.quantile(values, [0.005, 0.995], axis=0))
