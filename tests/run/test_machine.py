"""Limits set by a shell, a container or a batch system."""

import os
import subprocess
import sys

import pytest

from clic import limits

pytestmark = pytest.mark.linux

MB = 10**6
CGROUPS = {
    "version 2, limited above": (
        "0::/slurm/job/step",
        {
            "slurm/job/step/memory.max": "max",
            "slurm/job/step/cpu.max": "max 100000",
            "slurm/job/memory.max": 50 * MB,
            "slurm/job/memory.current": 45 * MB,
            "slurm/job/memory.stat": f"anon {20 * MB}\nactive_file {5 * MB}\ninactive_file {20 * MB}",
            "slurm/cpu.max": "250000 100000",
        },
    ),
    "version 1, in a container that sees only its own group": (
        "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n0::/",
        {
            "memory/memory.limit_in_bytes": 50 * MB,
            "memory/memory.usage_in_bytes": 30 * MB,
            "memory/memory.stat": f"total_active_file 0\ntotal_inactive_file {10 * MB}",
            "cpu/docker/cpu.cfs_quota_us": -1,
            "cpu/docker/cpu.cfs_period_us": 100_000,
            "cpu/cpu.cfs_quota_us": 300_000,
            "cpu/cpu.cfs_period_us": 100_000,
        },
    ),
}


@pytest.mark.parametrize("kind", CGROUPS)
def test_control_groups_limit_memory_and_cores(kind, tmp_path, monkeypatch):
    membership, files = CGROUPS[kind]
    for name, content in (files | {"cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "_PROC", tmp_path)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    assert (limits.available_memory(), limits.usable_cores()) == (30 * MB, 3)


@pytest.mark.parametrize(("limit", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit_limits_memory(limit, used):
    program = (
        "import resource, psutil; from clic import limits;"
        f"resource.setrlimit(resource.{limit}, (psutil.Process().memory_info().{used} + {50 * MB}, -1));"
        "print(limits.available_memory())"
    )
    assert 40 * MB < int(subprocess.check_output([sys.executable, "-c", program])) <= 50 * MB
