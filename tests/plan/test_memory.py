"""The limits of control groups, from trees that are laid out as Linux lays them out."""

import pytest

from brian_dendbal.plan.parts.memory import cgroup_limits

TREES = {
    "a SLURM job": (
        "0::/slurm/job_7/step_0/task_0",
        {
            "slurm/memory.max": 9000,
            "slurm/job_7/memory.max": 2000,
            "slurm/job_8/memory.max": 5,
            "slurm/job_7/step_0/task_0/memory.max": "max",
        },
    ),
    "a SLURM job under version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/job_7/memory.limit_in_bytes": 2000,
            "memory/other/memory.limit_in_bytes": 5,
        },
    ),
    "a container": ("0::/", {"memory.max": 2000}),
    "a container that sees its host's path": ("4:memory:/docker/a:b", {"memory/memory.limit_in_bytes": 2000}),
}


@pytest.mark.parametrize("kind", TREES)
def test_the_lowest_limit_above_this_process_counts(kind, tmp_path):
    groups, limits = TREES[kind]
    files = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert min(cgroup_limits(tmp_path)) == 2000


def test_a_system_without_control_groups_has_no_limit(tmp_path):
    assert list(cgroup_limits(tmp_path)) == []
