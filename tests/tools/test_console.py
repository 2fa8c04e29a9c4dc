"""The closing tables, and how a figure's key gives its label and unit."""

from types import SimpleNamespace

import pytest

from mtt_plugins.tools import console
from mtt_plugins.tools.results import described


@pytest.mark.parametrize(
    ("key", "value", "label", "text"),
    [
        ("legal_rate", 0.987, "Legal rate", "98.7%"),
        ("toss_height_m", 0.3, "Toss height", "0.300 m"),
        ("serve_speed_mps", 6.5, "Serve speed", "6.50 m/s"),
        ("spin_rad_s", 120, "Spin", "120.0 rad/s"),
        ("flight_s", None, "Flight", "–"),
        ("rally_hits", 23.456, "Rally hits", "23.5"),
        ("rally_hits_best", 1200, "Rally hits best", "1,200"),
    ],
)
def test_a_key_gives_label_and_unit(key, value, label, text):
    assert (described(key).label, described(key).text(value)) == (label, text)


def test_a_tasks_own_figures_and_tables_are_printed_as_text(capsys):
    by = {"side": {"[bold]left": {"episodes": 1200, "return_rate": 0.5}}}
    found = {"episodes": 8, "hit_rate": 1.0, "return_rate": None, "reward": 2.0, "rally_hits": 21.5, "by": by}
    run = SimpleNamespace(config={"task": {"name": "rally"}}, context=SimpleNamespace(cache={}), folder="here")
    console.mtt_run_finished(run, {"eval": found, "throws": "synthetic", "wall_seconds": 1})
    rows = [line.replace("┃", "│").strip("│").split("│") for line in capsys.readouterr().out.splitlines()]
    assert [[cell.strip() for cell in row] for row in rows if len(row) > 1] == [
        ["Episodes", "Hit", "Reward"],
        ["8", "100.0%", "2.000"],
        ["Rally hits", "21.5"],
        ["By side", "Episodes", "Returned"],
        ["[bold]left", "1,200", "50.0%"],
    ]


def test_the_terminal_says_how_many_throws_were_trained_on(caplog):
    caplog.set_level("INFO", "mtt")
    run = SimpleNamespace(config={"task": {"name": "return"}}, context=SimpleNamespace(cache={}), folder="here")
    throws = {"throws": "recorded", "throw_count": 77, "trained_on": 62}
    console.mtt_run_finished(run, {"eval": {"episodes": 8, "hit_rate": 1.0}, "wall_seconds": 1} | throws)
    assert "77 recorded throws, of which 62 were trained on" in caplog.text


def test_the_pace_leaves_out_a_first_update_that_compiled(monkeypatch, caplog):
    clock = iter([0.0, 60.0, 70.0])
    monkeypatch.setattr(console, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    caplog.set_level("INFO", "mtt")
    progress = console.TrainingProgress(
        SimpleNamespace(settings=SimpleNamespace(steps=5000), simulated=True, sweep=1), 0
    )
    for steps in (1000, 2000):
        progress.show({"steps": steps, "train/hit_rate": 0.5})
    assert [line.partition("; ")[2] for line in caplog.messages] == [
        "simulated: hit 50%",
        "simulated: hit 50%, 100 steps/s, 0:00:30 left",
    ]
