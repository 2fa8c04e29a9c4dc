"""A search whose study is stored in a database."""

import importlib.metadata

import optuna
import pytest
import yaml

from tests.helpers.sweeping import command
from tests.tools.sweeps.test_named_sweeps import SEARCH


def search(folder, storage):
    study = [f"hydra.sweeper.storage={storage}", "hydra.sweeper.study_name=s", "hydra.sweeper.n_trials=1"]
    return command(*SEARCH, *study, f"hydra.sweep.dir={folder}")


def test_a_search_stores_its_trials(tmp_path):
    url = f"sqlite:///{tmp_path}/study.db"
    assert search(tmp_path / "out", url) == 0
    (trial,) = optuna.load_study("s", url).trials
    assert trial.value == yaml.safe_load((tmp_path / "out" / "optimization_results.yaml").read_text())["best_value"]


@pytest.mark.parametrize("url", ["sqlite:///{}/missing/study.db", "{}/study.db"])
def test_a_store_that_cannot_be_opened_is_named(url, tmp_path, capsys):
    assert search(tmp_path / "out", url.format(tmp_path)) == 1
    assert "hydra.sweeper.storage cannot be opened" in capsys.readouterr().err


def test_a_version_of_sqlalchemy_that_does_not_fit_is_named(tmp_path, capsys, monkeypatch):
    version = importlib.metadata.version
    monkeypatch.setattr(importlib.metadata, "version", lambda name: "2.1.0" if name == "sqlalchemy" else version(name))
    assert search(tmp_path / "out", f"sqlite:///{tmp_path}/study.db") == 1
    assert "SQLAlchemy 2.1.0" in capsys.readouterr().err
