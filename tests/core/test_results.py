"""Runs from Python and from a notebook."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output

import mtt
from tests.helpers.installing import ROOT


@pytest.fixture
def copy(quick_run, tmp_path):
    return shutil.copytree(quick_run.folder, tmp_path / "<b>run")


def test_load_run_gives_what_pandas_reads_from_the_files(quick_run):
    run = mtt.load_run(str(quick_run.folder))
    assert run == quick_run == mtt.load_run(run) and run.config == mtt.read_config(str(run.folder))
    pd.testing.assert_frame_equal(
        pd.DataFrame(run.episodes).drop(columns="throw").astype(float),
        pd.read_csv(Path(run, "episodes.csv")).drop(columns="throw").astype(float),
    )
    assert list(pd.DataFrame(run.metrics)["steps"]) == [2048, 4096]
    assert np.mean([row["hit"] for row in run.episodes]) == run.summary["eval"]["hit_rate"]
    observation = np.ones(run.policy.context.observation_size)
    assert np.array_equal(run.policy(observation), mtt.load_policy(run)(observation))


def test_names_of_throws_stay_text(copy):
    names = ["007", "=1+1", "'quoted", "1e3"]
    mtt.write_csv(str(copy / "episodes.csv"), ["throw", "hit", "land_x_m"], [[name, 0, np.nan] for name in names])
    assert mtt.load_run(copy).episodes == [{"throw": name, "hit": 0, "land_x_m": None} for name in names]


def test_a_run_that_is_still_going_opens(copy):
    for name in ("summary.json", "episodes.csv", "report.html"):
        (copy / name).unlink()
    with (copy / "metrics.jsonl").open("a") as file:
        file.write('{"steps": 61')
    run = mtt.load_run(copy)
    assert (run.summary, run.episodes, len(run.metrics)) == ({}, [], 2)
    assert "not finished" in run._repr_html_() and "&lt;b&gt;run" in run._repr_html_()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", "{", "damaged"),
        ("summary.json", '{"format": 9}', "Upgrade"),
        ("metrics.jsonl", "{\n{}\n", "Line 1"),
        ("episodes.csv", "throw;reward\na;0,5\n", "'0,5' under reward"),
        ("episodes.csv", "My run\nthrow,hit\n", "header"),
    ],
)
def test_a_damaged_file_is_named(name, content, message, copy):
    (copy / name).write_text(content)
    with pytest.raises(mtt.DataError, match=message):
        run = mtt.load_run(copy)
        print(run.metrics, run.episodes)


def test_a_string_that_is_no_run_is_named():
    for read in (mtt.read_config, mtt.load_run, mtt.load_policy):
        with pytest.raises(mtt.DataError, match="no_such_run does not exist"):
            read("no_such_run")


def test_the_example_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setenv("WANDB_MODE", "disabled")
    monkeypatch.setenv("MPLBACKEND", "agg")
    shell, shown = InteractiveShell(), []
    for cell in json.loads((ROOT / "docs" / "example.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            with capture_output():
                outcome = shell.run_cell("".join(cell["source"]).replace("1_000_000", "60_000"))
            outcome.raise_error()
            shown.append(shell.display_formatter.format(outcome.result)[0].get("text/html", ""))
    assert any("hit_rate" in page and "simulated" in page and "<iframe" in page for page in shown)
