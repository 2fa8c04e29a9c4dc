"""Every registered plugin keeps its contract. Installing a package is enough to have its plugins checked here."""

import json

import pytest

import mtt
from mtt import conformance
from mtt_plugins.devices.lab_settings import LIMITS


def test_the_built_in_plugins_are_registered():
    expected = {
        "robot": {"sim", "mujoco", "pamy2", "o80"},
        "ball_source": {"hysr", "replay", "real", "sim"},
        "rebound": {"normal", "spin"},
        "reward": {"return", "smash", "hit", "sparse"},
        "agent": {"ppo", "sac", "his", "random"},
    }
    assert {(kind, name) for kind, names in expected.items() for name in names} <= set(conformance.offered("mtt"))


@pytest.mark.parametrize(("kind", "name"), conformance.offered())
def test_conformance(kind, name, tmp_path):
    live = (kind, name) == ("ball_source", "real")
    overrides = ["experiment=virtual_lab"] if live else []  # one stroke there checks robot=pamy2 as well
    if kind == "robot" and name in ("pamy2", "o80"):  # only built
        (tmp_path / "limits.json").write_text(json.dumps(LIMITS.as_json()))
        overrides = [f"robot.limits={tmp_path / 'limits.json'}"]
    if (kind, name) == ("robot", "learned"):
        pytest.skip("only a fit gives this robot its settings; test_any_shape.py checks it")
    conformance.check(kind, name, overrides, stand_in=live)


def test_a_package_without_plugins_is_an_error_and_not_an_empty_suite():
    with pytest.raises(mtt.PluginError, match="numpy offers no plugin"):
        conformance.offered("numpy")
