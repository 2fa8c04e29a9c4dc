"""The checks can fail: each case is one of the example's plugins with one fault."""

import functools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

import mtt
from mtt import conformance
from mtt.plugging.registry import HOOKS

EXAMPLE = Path(__file__).parents[2] / "plugins" / "example"
PLUGINS = {
    "robot": ("gantry", "Gantry"),
    "ball_source": ("lob", "Lobs"),
    "rebound": ("grippy", "GrippyRubber"),
    "reward": ("bullseye", "Bullseye"),
    "agent": ("reinforce", "Reinforce"),
}


def check_with(kind, right, wrong):
    """Check the example's plugin of this kind, with `right` in its source replaced by `wrong`."""
    name, class_name = PLUGINS[kind]
    source = (EXAMPLE / "mtt_example" / f"{name}.py").read_text()
    assert source.count(right) == 1
    namespace = {"__name__": __name__, "np": np}
    exec(source.replace(right, wrong), namespace)
    settings = yaml.safe_load((EXAMPLE / "mtt_example" / "conf" / kind / f"{name}.yaml").read_text())
    settings = {key: value for key, value in settings.items() if key != "name"}
    settings |= {"robot": {"num_arms": 5}, "agent": {"strokes_per_update": 2}}.get(kind, {})
    factory = functools.partial(namespace[class_name], **settings)
    plugin = SimpleNamespace(**{HOOKS[kind]: mtt.hookimpl(lambda: {"faulty": factory})})
    conformance.check(kind, "faulty", plugins=[plugin])


@pytest.mark.parametrize("kind", PLUGINS)
def test_without_a_fault_the_plugin_passes(kind):
    check_with(kind, "import mtt", "import mtt")


@pytest.mark.parametrize(
    ("kind", "right", "wrong", "rule"),
    [
        ("robot", "angles=angles[:, 1],", "angles=angles[:, 1].T,", r"angles must have shape \(5, 4\), not \(4, 5\)"),
        ("robot", "np.clip(desired, 0.0, 1.0)", "desired", "desired must be clipped"),
        ("robot", "= self._pressures[arms] =", "= self._pressures[:] =", "reset must leave the other arms"),
        ("robot", 'state["pressures"], state["before"]', 'state["desired"], state["before"]', "after load_state_dict"),
        ("ball_source", "hit | expired |", "hit |", "an expired stroke must end"),
        ("ball_source", "context.rng", "np.random.default_rng()", "one seed must give"),
        ("ball_source", "events.hit[arms]", "events.hit[arms] & False", "in the ball's way must hit it"),
        ("ball_source", "np.full((count, 2), np.nan)", "np.zeros((count, 2))", "landing must be NaN"),
        ("rebound", "- (1 + self._restitution) * closing", "", "must not pass through the racket"),
        (
            "rebound",
            "relative = impact.ball_velocity - ",
            "relative = impact.ball_velocity; relative -= ",
            "not change",
        ),
        ("reward", "-outcome.miss_distance", "error", "the scores must be finite"),
        ("reward", "-outcome.miss_distance", "-outcome.miss_distance.mean()", "the same alone as in a batch"),
        ("agent", 'self._weights = state["weights"]', "pass", "must act as the saved agent did"),
        ("agent", '{"gradient_norm": norm}', "norm", "learn must return a dict"),
    ],
)
def test_a_fault_is_found_and_the_plugin_named(kind, right, wrong, rule):
    with pytest.raises(mtt.PluginError, match=rf"{kind}=faulty \(from this program\) breaks its contract: .*{rule}"):
        check_with(kind, right, wrong)
