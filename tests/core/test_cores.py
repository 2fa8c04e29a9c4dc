import os

import pytest

import mtt
from mtt.config import cores


@pytest.mark.parametrize(
    ("files", "share", "expected"),
    [
        ({}, "", 8),
        ({"cpu.max": "max 100000\n"}, "3", 3),
        ({"cpu.max": "150000 100000\n"}, "3", 2),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, "0", 8),
        ({"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, "many", 4),
    ],
)
def test_threads_default_to_the_cores_that_the_job_has(files, share, expected, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(cores, "CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setenv("MTT_CORES", share)
    assert mtt.load_config([])["threads"] == expected
