"""The folders of Kilosort or Phy, and of suite2p. params.py is Python and ops.npy a pickle, so neither is run."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import DendbalError
from .arrays import mapped
from .cells import lines_of, split_rows
from .contents import Lazy, Request, Signal, Spikes, Trial, check_spike_count, known_rate, named, part_within
from .headings import numbered

_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")  # The second is all there is before Phy has been used.
_PHY_FILES = ("spike_times.npy", "params.py", *_CLUSTERS)
# Phy's curation comes before Kilosort's own labels.
_VERDICT_FILES = ("cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv", "cluster_KSLabel.tsv")
_SAMPLE_RATE = r"^sample_rate *= *(?:(?:np\.)?float\d*\()?(\d[\d._eE+]*)\)?\s*(?:#.*)?$"
_TRACES = ("F", "Fneu", "spks", "F_chan2", "Fneu_chan2")


def phy_folder(path: Path) -> Path | None:
    """The folder of sorted spikes that this path is, or is a main file of."""
    folder = path.parent if path.name in _PHY_FILES else path
    has_spikes = (folder / "spike_times.npy").is_file() and any((folder / name).is_file() for name in _CLUSTERS)
    return folder if has_spikes else None


def read_phy(folder: Path, request: Request) -> Spikes:
    """The spikes of all clusters, on the clock of the recording that was sorted."""
    parameters = "\n".join(lines_of(folder / "params.py")) if (folder / "params.py").is_file() else ""
    stated = re.findall(_SAMPLE_RATE, parameters, re.MULTILINE)
    rate = known_rate(float(stated[-1]) if stated else None, request.settings, folder)
    if not rate:
        raise DendbalError(
            f"{folder} has sorted spikes whose times count samples, and no params.py with their sample_rate. "
            "Give it, as in --set sampling_rate=30kHz."
        )
    samples = mapped(folder / "spike_times.npy").reshape(-1)
    clusters = mapped(next(folder / name for name in _CLUSTERS if (folder / name).is_file())).reshape(-1)
    if len(samples) != len(clusters) or np.any(samples[:1000] % 1):
        raise DendbalError(f"{folder}: spike_times.npy must have a whole number of samples for each spike's cluster.")
    low, high = request.settings.limits
    part = part_within(samples, low * rate, high * rate)
    check_spike_count(part.stop - part.start, folder)
    spikes, verdicts = numbered(samples[part] / rate, clusters[part], folder), _verdicts(folder)
    of_each = tuple(verdicts.get(name, "unsorted") for name in spikes.names) if verdicts else ()
    return replace(spikes, verdicts=of_each, spans=np.array([[0, np.nan]]))


def _verdicts(folder: Path) -> dict[str, str]:
    """Each cluster's label, such as good, mua or noise."""
    verdicts: dict[str, str] = {}
    for path in (folder / name for name in reversed(_VERDICT_FILES) if (folder / name).is_file()):
        header, *rows = [cells for _, cells in split_rows(lines_of(path), lambda x: x in ("cluster_id", "id"))] or [[]]
        for row in (dict(zip(header, cells, strict=False)) for cells in rows):
            if verdict := row.get("group") or row.get("KSLabel"):
                verdicts[row.get("cluster_id") or row["id"]] = verdict
    return verdicts


def suite2p_planes(path: Path) -> list[Path]:
    """The folders of the planes in suite2p's output, or the one that this path is or has its traces in."""
    if path.is_file() and (path.stem not in _TRACES or path.suffix != ".npy"):
        return []
    folder = path.parent if path.is_file() else path
    planes = (
        [folder] if path.is_file() else [folder, *sorted(folder.glob("plane[0-9]*"), key=lambda x: (len(x.name), x))]
    )
    return [plane for plane in planes if (plane / "F.npy").is_file() and (plane / "iscell.npy").is_file()]


def read_suite2p(planes: list[Path], variable: str) -> Signal:
    """The traces of all planes, side by side. Of several planes, a region is named as in "plane1/7"."""
    name = named(_TRACES, variable, planes[0])
    parts = [
        suite2p_plane(mapped(x / f"{name}.npy"), mapped(x / "iscell.npy"), f"{x.name}/" * (len(planes) > 1), x)
        for x in planes
    ]
    traces = [part.trials[0].values for part in parts]
    frames = min(map(len, traces))
    if max(map(len, traces)) > frames + 1:  # A recording may end between two planes of a volume.
        raise DendbalError(f"The planes of {planes[0].parent} differ in their number of frames. Give one of them.")
    names, verdicts = (tuple(x for part in parts for x in getattr(part, key)) for key in ("names", "verdicts"))
    values = Lazy((frames, len(names)), lambda rows: np.hstack([each[rows] for each in traces]))
    return Signal([Trial(values)], names=names, verdicts=verdicts, how=f"suite2p's {name}")


def suite2p_plane(traces: Any, is_cell: Any, prefix: str, source: object) -> Signal:
    """One plane's traces, which are stored as regions x frames."""
    verdicts = cell_verdicts(is_cell)
    if len(traces.shape) != 2 or len(traces) != len(verdicts):
        raise DendbalError(f"{source} has traces of the shape {traces.shape}, but iscell has {len(verdicts)} regions.")
    names = tuple(f"{prefix}{number}" for number in range(len(verdicts)))
    values = Lazy(traces.shape[::-1], lambda rows: traces[:, rows].T)
    return Signal([Trial(values)], names=names, verdicts=verdicts)


def cell_verdicts(is_cell: Any) -> tuple[str, ...]:
    """suite2p's verdict on each region. A second column of `iscell` has its confidence."""
    return tuple("cell" if mark else "no cell" for mark in np.reshape(is_cell[...], (len(is_cell), -1))[:, 0])
