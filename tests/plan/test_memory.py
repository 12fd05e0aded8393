"""The memory that a network needs, and the memory limits of Linux's control groups."""

import pytest

import brian_dendbal as db
from brian_dendbal.plan.parts import memory
from brian_dendbal.plan.parts.memory import cgroup_limits
from brian_dendbal.plan.planner import make_plan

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


@pytest.mark.parametrize(("connect", "needed"), [(None, 72 * 100**2), ("i != j", 112 * 100 * 99)])
def test_a_network_is_refused_from_the_bytes_that_the_manual_states(connect, needed, monkeypatch):
    cells = db.Population("cells", 100)
    circuit = db.Circuit("alone", [db.Projection(cells, cells, "W : 1", connect=connect)], decode=None)
    monkeypatch.setattr(memory, "memory", lambda: needed)
    make_plan(db.configure(circuit), {})
    monkeypatch.setattr(memory, "memory", lambda: needed - 1)
    with pytest.raises(db.DendbalError, match="synapses.*GB"):
        make_plan(db.configure(circuit), {})
