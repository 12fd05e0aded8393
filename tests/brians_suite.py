"""Run as a script, Brian2's standalone tests on the package's device. It is also their pytest plugin."""

import sys

import brian2
import pytest
from brian2.devices.device import all_devices

import brian_dendbal  # noqa: F401

DEVICE = "dendbal_standalone"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    config.addinivalue_line("markers", DEVICE)
    for item in items:
        if item.get_closest_marker("cpp_standalone"):
            item.add_marker(DEVICE)


@pytest.fixture(autouse=True)
def stand_in_for_cpp_standalone(request, monkeypatch):
    """The tests of Brian2's device ask for it by name."""
    if request.node.get_closest_marker("cpp_standalone"):
        monkeypatch.setitem(all_devices, "cpp_standalone", all_devices[DEVICE])


if __name__ == "__main__":
    arguments = ["-p", "brians_suite", "-p", "no:cacheprovider", "-rfE", *sys.argv[1:]]
    options = dict(test_codegen_independent=False, test_standalone=DEVICE, test_openmp=True, test_in_parallel=[])
    brian2.test([], additional_args=arguments, **options)
