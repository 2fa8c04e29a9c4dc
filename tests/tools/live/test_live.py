"""The live view, read back from its recording and compared with what the loop held at each step."""

import os
import re
import signal
import socket
import urllib.request
from types import SimpleNamespace

import numpy as np
import pytest

import mtt
from mtt_plugins.tools.live import observer, session
from tests.conftest import QUICK, QUIET
from tests.helpers.browser import chromium

chunk = pytest.importorskip("rerun.chunk")
psutil = pytest.importorskip("psutil")

SMALL = [*QUICK, "ball_source.launcher.count=10", "live=true"]
BALL, RACKET = ("/world/ball", "Points3D:positions"), ("/world/arm/racket", "Ellipsoids3D:centers")


def recorded(path, entity, component):
    """Return the values of one component, in the order of their times."""
    rows = []
    for part in chunk.RrdReader(path).stream():
        if part.entity_path == entity and not part.is_static:
            table = part.to_record_batch()
            rows += zip(table["time"].cast("int64").to_pylist(), table[component].to_pylist(), strict=True)
    return np.array([values for _, values in sorted(rows, key=lambda row: row[0])]).squeeze()


def hooks(**functions):
    return SimpleNamespace(**{name: mtt.hookimpl(function) for name, function in functions.items()})


def witness(steps):
    """Return a plugin that notes the first arm's ball, racket, elbow and pressures after each step."""

    def watcher(loop):
        def note(outcome):
            arm = loop.arm
            elbow = loop.robot.links(arm.angles[:1])[0, 1]
            steps.append(np.concatenate([loop.ball[0, :3], arm.racket_path[0, -1], elbow, arm.pressures[0]]))

        return note

    return hooks(mtt_step_watcher=watcher)


def shown_steps(path, count):
    elbows = recorded(path, "/world/arm/links", "LineStrips3D:strips")[:, 0, 1]
    parts = (recorded(path, *BALL), recorded(path, *RACKET), elbows, recorded(path, "/pressures", "Scalars:scalars"))
    return np.hstack([part[:count] for part in parts])


def viewer_process():
    (process,) = (child for child in psutil.Process().children() if "tools.live.process" in " ".join(child.cmdline()))
    return process


def test_a_simulated_training_is_recorded_as_it_was_played_and_learns_as_without(tmp_path):
    steps = []
    result = mtt.run_experiment([*SMALL, f"hydra.run.dir={tmp_path / 'live'}"], plugins=[witness(steps)])
    path = result.folder / "live.rrd"
    np.testing.assert_allclose(shown_steps(path, 50), steps[:50], atol=1e-5)
    metrics = mtt.load_run(result.folder).metrics
    parts = [
        part for part in chunk.RrdReader(path).stream() if not part.is_static and part.timeline_names != ["blueprint"]
    ]
    assert {frozenset(part.timeline_names) for part in parts} == {frozenset({"time", "steps"})}
    shown = [
        step
        for part in parts
        if part.entity_path == "/pressures"
        for step in part.to_record_batch()["steps"].to_pylist()
    ]
    assert len(set(shown)) == len(shown) and max(shown) >= metrics[-1]["steps"]
    # Beyond the scenery and the layout, the manual's 0.2 GB an hour.
    assert path.stat().st_size < 250_000 + 0.2e9 / 3600 * mtt.STEP_S * len(shown)
    rewards = recorded(path, "/reward/train/reward", "Scalars:scalars")
    assert rewards.tolist() == pytest.approx([line["train/reward"] for line in metrics])
    unwatched = mtt.run_experiment([*SMALL, "live=false", f"hydra.run.dir={tmp_path / 'plain'}"])
    assert unwatched.summary["eval"] == result.summary["eval"] and not (unwatched.folder / "live.rrd").exists()


def test_the_page_answers_at_once_reaches_no_other_host_and_ends_with_the_result(tmp_path, monkeypatch, caplog):
    settings, choice = tmp_path / "config" / "rerun" / "analytics.json", b'{"analytics_enabled": true}'
    settings.parent.mkdir(parents=True)
    settings.write_bytes(choice)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    with chromium() as browser:
        page, asked = browser.new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.route("**/*.wasm", lambda route: route.abort())  # drawing without a graphics card takes many seconds

        def look(run):
            with page.expect_request("**/result"):
                answer = page.goto(re.search(r"Live view: (\S+)", caplog.text)[1])
            asked.append(answer.headers["content-security-policy"].split()[-1])

        overrides = [*SMALL, "steps=0", f"hydra.run.dir={tmp_path / 'run'}"]
        result = mtt.run_experiment(overrides, plugins=[hooks(mtt_run_started=look)])
        assert page.get_attribute("meta[name=rerun-analytics]", "content") == "off"
        assert not page.locator("link[href^=http]").count()
        shown = page.frame_locator("#mtt-end iframe").locator("p").inner_text()
        assert f"simulated arm: hit rate {result.summary['eval']['hit_rate']:.1%}" in shown
        assert len(asked) > 3 and all(url.startswith(("http://127.0.0.1:", "data:", "blob:")) for url in asked)
    assert list(settings.parent.iterdir()) == [settings] and settings.read_bytes() == choice


def test_on_the_virtual_lab_every_step_is_served_on_loopback_and_recorded(tmp_path, caplog):
    steps, seen = [], {}

    def look(run):
        seen["addresses"] = [one.laddr.ip for one in viewer_process().net_connections() if one.status == "LISTEN"]
        link = re.search(r"Live view: (http://127\.0\.0\.1:\S+)", caplog.text)[1]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link, timeout=60) as page:
            seen["page"], seen["link"] = page.read().decode(), link

    patient = ["robot.safety.silence_s=5", "robot.safety.deadline_s=5", "robot.safety.ramp_s=0.2", *QUIET]
    lab = ["experiment=virtual_lab", "robot.start.max_drift_deg=180", "ball_source.launcher.count=10", "live=true"]
    overrides = [*lab, *patient, "steps=1", "eval.episodes=1", f"hydra.run.dir={tmp_path}"]
    mtt.run_experiment(overrides, plugins=[witness(steps), hooks(mtt_run_started=look)])
    assert (
        seen["addresses"] == ["127.0.0.1"] * 3 and "rerun" in seen["page"].lower() and "analytics=off" in seen["link"]
    )
    assert len(steps) > 60
    # They came four at a time, and unmerged the recording is four times as large.
    assert sum(part.entity_path == "/world/trail" for part in chunk.RrdReader(tmp_path / "live.rrd").stream()) == 2
    np.testing.assert_allclose(shown_steps(tmp_path / "live.rrd", None), steps, atol=1e-5)


@pytest.mark.parametrize("fate", [signal.SIGSTOP, signal.SIGKILL], ids=["stalled", "killed"])
def test_a_viewer_that_stalls_or_dies_costs_the_run_nothing(tmp_path, monkeypatch, caplog, fate):
    def harm(run):
        os.kill(viewer_process().pid, fate)
        live = observer._session(run.context)
        for _ in range(100):  # far more than a pipe holds
            live.send("metrics", bytes(2**17))
        unsent.append(len(live._unsent))

    unsent = []
    monkeypatch.setattr(session, "STOPPING_S", 0.1)
    result = mtt.run_experiment([*SMALL, f"hydra.run.dir={tmp_path}"], plugins=[hooks(mtt_run_started=harm)])
    assert result.summary["eval"]["episodes"] == 16 and unsent[0] < session.MAX_UNSENT_BYTES + 2**18
    assert "may be incomplete" in caplog.text
    with pytest.raises(ValueError, match="not enough values"):
        viewer_process()


def test_mistakes_are_refused_and_leave_the_folder_free(tmp_path, monkeypatch):
    def refused(message, *overrides):
        with pytest.raises(mtt.ConfigError, match=message):
            mtt.run_experiment([*SMALL, *overrides, f"hydra.run.dir={tmp_path}"])
        assert not any(tmp_path.iterdir())

    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused(r"viewer\.port is \d+: address already in use", f"viewer.port={taken.getsockname()[1]}")
    refused(r"agent\.epochs", "agent.epochs=-1")  # found after the viewer has started
    monkeypatch.setattr(session.importlib.util, "find_spec", lambda name: None)
    refused('"live" extra')


def test_a_watcher_that_fails_is_dropped(tmp_path, caplog):
    plugin = hooks(mtt_step_watcher=lambda loop: (lambda outcome: 1 / 0) if loop.context.purpose == "train" else None)
    assert mtt.run_experiment([*SMALL, "live=false", f"hydra.run.dir={tmp_path}"], plugins=[plugin]).summary["eval"]
    assert caplog.text.count("ZeroDivisionError") == 1
