import os

import pytest

from circuitopt.runs import cores


@pytest.mark.parametrize(
    ("files", "setting", "expected"),
    [
        ({}, "", 8),
        ({}, "3", 3),
        ({"cpu.max": "max 100000"}, "default", 8),
        ({"cpu.max": "150000 100000"}, "", 2),
        ({"batch/cpu.max": "300000 100000", "batch/job/cpu.max": "max 100000"}, "", 3),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, "", 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, "64", 8),
    ],
)
def test_the_tightest_limit_counts(monkeypatch, tmp_path, write, files, setting, expected):
    for name, content in files.items():
        write(name, content)
    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "_MEMBERSHIP", write("membership", "1:cpu:/\n0::/batch/job\n"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setenv(cores.CORES_SETTING, setting)
    assert cores.usable_cores() == expected
