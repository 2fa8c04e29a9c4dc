import os

import pytest

import mtt
from mtt.config import cores


@pytest.fixture(autouse=True)
def eight_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(cores, "CGROUP", tmp_path)
    monkeypatch.setattr(cores, "MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    for variable in ("MTT_CORES", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(variable, raising=False)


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
    monkeypatch.setenv("MTT_CORES", share)
    assert mtt.load_config([])["threads"] == expected


@pytest.mark.parametrize(("own", "parent", "expected"), [(3, 5, 3), (5, 2, 2), (None, 4, 4), (None, None, 8)])
@pytest.mark.parametrize("mount", ["", "cpu,cpuacct"], ids=["version 2", "version 1"])
def test_the_least_quota_from_the_own_cgroup_upwards_counts(mount, own, parent, expected, tmp_path):
    (tmp_path / "memberships").write_text(f"4:cpuset:/other\n0:{mount}:/user.slice/run:1.scope\n")
    for group, quota in (("user.slice/run:1.scope", own), ("user.slice", parent), ("other", 1)):
        (folder := tmp_path / mount / group).mkdir(parents=True, exist_ok=True)
        if mount:
            (folder / "cpu.cfs_quota_us").write_text(f"{quota * 1000 if quota else -1}\n")
            (folder / "cpu.cfs_period_us").write_text("1000\n")
        else:
            (folder / "cpu.max").write_text(f"{quota * 1000 if quota else 'max'} 1000\n")
    assert cores.cores() == expected


def test_slurms_count_holds_for_a_job_that_is_not_bound_to_its_cores(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert cores.cores() == 1
