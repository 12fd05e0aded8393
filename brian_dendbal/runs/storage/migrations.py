"""All that the package knows of earlier file formats. It turns a file into today's terms as it is loaded."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from ...circuit.parts.state_keys import TIED_KEY, State
from ...data.stimuli import spike_columns
from ...definition.synapses import tied_weights
from ...support.sparse import Array
from ..results.run import Run
from . import hdf5

_SECOND = [0, 0, 1, 0, 0, 0, 0]  # As a file gives dimensions.


def upgrade(file: hdf5.Group) -> None:
    """Change the contents of a file, in memory, into those of the present format."""
    config = hdf5.from_json(file, "config", dict)
    _forget_old_readers(config)
    _undelay_poisson_units(config, hdf5.number(file, "format_version"))
    if hdf5.number(file, "format_version") < 4 and _has_recorded_units(config["scheme"]):
        config["parameters"]["double_spikes"] = "merge"  # There was no other way.
    file.attrs["config"] = json.dumps(config)

    # In format 2, a scheme's neuron could have a variable of its own under a weight's name.
    state = file.groups["state"].datasets
    for name in state.keys() & {"F", "W"}:
        state[f"{name}_neurons"] = state.pop(name)


def _forget_old_readers(config: dict[str, Any]) -> None:
    """Data is read as it is today. If an old reader got other numbers, `resume` finds that by the fingerprint."""
    if config["task"] == "custom" and config["parameters"].get("prepare") is None and "preparation" not in config:
        is_circuit = "@" in config["scheme"]  # Only those can be without any input.
        config["parameters"]["prepare"] = None if is_circuit else "bytes"  # Format 1 had no other preparation.
    for preparation in (config.get("preparation", {}), *config.get("other_preparations", {}).values()):
        preparation.pop("read_as", None)
        preparation.pop("unit", None)


def _sources(scheme: dict[str, Any]) -> dict[str, Any]:
    """The source of each projection."""
    return {x["name"]: x["source"] for x in scheme.get("projections", ())} or {"feedforward": scheme.get("input")}


def _has_recorded_units(scheme: dict[str, Any]) -> bool:
    return any(isinstance(source, dict) and source["@"] == "Recorded" for source in _sources(scheme).values())


def _undelay_poisson_units(config: dict[str, Any], version: float) -> None:
    """Before format 3, `delay` did not act on Poisson units. Their projections get a delay of one step."""
    parameters, scheme = config["parameters"], config["scheme"]
    if config.pop("delays_poisson", version >= 3) or parameters["delay"] in (None, parameters["dt"]):
        return
    for name, source in _sources(scheme).items():
        if isinstance(source, dict) and source["@"] == "Poisson":
            config.setdefault("overrides", {})[f"{name}.delay"] = {"value": parameters["dt"], "dimensions": _SECOND}


class _RunWithExactW(Run):
    """A tied circuit of format 2. Its W is the exact -D^T D, and its state has the tracked one as win_tied.W."""

    def _effective(self, name: str) -> Array:
        return tied_weights(self.D) if name == "W" else super()._effective(name)

    def _with_state(self, state: State, **changes: Any) -> Run:
        tracked = {TIED_KEY: state[TIED_KEY]} if TIED_KEY in state else {}
        others = {key: array for key, array in state.items() if key != TIED_KEY}
        return replace(self, state=self._keys.for_users(others) | tracked, **changes)


def class_for(state: State) -> type[Run]:
    """The class of the run that has this state."""
    return _RunWithExactW if TIED_KEY in state else Run


def earlier_fingerprint(fingerprint: str) -> str:
    """The fingerprint that format 3 had for the same data, and in the names of a sweep's files: without spike times."""
    return fingerprint.partition(":")[0]


def is_data_of(run: Run, fingerprint: str, test_images: np.ndarray) -> bool:
    """Whether the data with this fingerprint and these held-out images is what the run was trained on."""
    if run.data_fingerprint == fingerprint:
        return True
    if run.data_fingerprint != earlier_fingerprint(fingerprint):
        return False
    # Format 3 has no hash of the spike times, but its sample has those of the first held-out images.
    sample = run.sample.images
    stored, given = (spike_columns(run.config, run.image_shape, rows) for rows in (sample, test_images[: len(sample)]))
    return all(map(np.array_equal, stored, given))
