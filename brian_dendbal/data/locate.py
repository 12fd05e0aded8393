"""Find MNIST and the scenes on disk, and download them if the user asks for it."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..support.errors import DendbalError, unknown
from ..support.notices import notice
from .mnist import MNIST_FILES, find_mnist
from .readers.arrays import read_array
from .readers.contents import existing, reading
from .scenes import find_scenes

MNIST_URL = "https://ossci-datasets.s3.amazonaws.com/mnist/"
SCENES_URL = "http://www.rctn.org/bruno/sparsenet/"
MNIST_HASHES = {
    "train-images-idx3-ubyte.gz": "md5:f68b3c2dcbeaaa9fbdd348bbdeb94873",
    "train-labels-idx1-ubyte.gz": "md5:d53e105ee54ea40749a09fcbcd1e9432",
    "t10k-images-idx3-ubyte.gz": "md5:9fb629c4189551a2d022fa330f9573f3",
    "t10k-labels-idx1-ubyte.gz": "md5:ec29112dd5afa0611ce80d1b7f02629c",
}


def _check_scenes(path: Path) -> None:
    """Check a downloaded IMAGES.mat by its shape and statistics, since no hash of it is published."""
    images = read_array(path, "IMAGES")
    if images.shape != (512, 512, 10) or not (abs(images.mean()) < 0.05 and 0.05 < np.var(images) < 0.15):
        raise DendbalError("it does not hold ten whitened scenes of 512 x 512 pixels")


def _download(url: str, known_hash: str | None, target: Path) -> None:
    """Download one file and verify it. Without a hash, it is checked as the scenes."""
    import pooch

    notice("download", f"Downloading {url} to {target.parent}")
    target.parent.mkdir(parents=True, exist_ok=True)
    # Only a verified file gets its final name, so a parallel run never sees a bad or partial one.
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        file = Path(scratch, target.name)
        pooch.HTTPDownloader(timeout=30)(url, str(file), None)
        if known_hash is None:
            _check_scenes(file)
        elif f"md5:{pooch.file_hash(str(file), 'md5')}" != known_hash:
            raise DendbalError("its MD5 is not the published one")
        file.replace(target)


def locate(name: str, path: str | Path | None, download: bool) -> Path:
    """Find the data set "mnist" or "scenes": at `path`, else in $DENDBAL_DATA, else in the user's cache."""
    if name not in ("mnist", "scenes"):
        raise unknown("data set", name, ("mnist", "scenes"))
    if path is not None:
        return existing(path)
    is_mnist = name == "mnist"
    find = find_mnist if is_mnist else find_scenes
    folder = os.environ.get("DENDBAL_DATA")
    if folder:
        with reading(folder, "Check DENDBAL_DATA."):
            found = find(Path(folder).expanduser())
        if found:
            return found

    import pooch

    cache = Path(pooch.os_cache("brian_dendbal"), name)
    url = MNIST_URL if is_mnist else SCENES_URL
    needed_files = MNIST_FILES if is_mnist else "IMAGES.mat"
    advice = (
        f"get {needed_files} (source: {url}), and put that in {cache}, "
        "or in a folder that you name with --data or the environment variable DENDBAL_DATA."
    )
    with reading(cache, f"Instead, {advice}"):
        found = find(cache)
    if found:
        return found
    if not download:
        where = f"DENDBAL_DATA ({folder}) or the cache" if folder else "the cache"
        raise DendbalError(f"No {name} data in {where}. Add --download to fetch it, or {advice}")
    if is_mnist:
        _download_missing(url, MNIST_HASHES, cache, advice)
        return cache
    _download_missing(url, {"IMAGES.mat": None}, cache, advice)
    return cache / "IMAGES.mat"


def _download_missing(url: str, hashes: Mapping[str, str | None], cache: Path, advice: str) -> None:
    """Download each file of `hashes` that the cache lacks. `advice` says how to do without the download."""
    for file, known_hash in hashes.items():
        try:
            if not (cache / file).exists():
                _download(url + file, known_hash, cache / file)
        except (OSError, ValueError) as error:
            # The connection errors of `requests` spell out a whole chain of causes, which is too long to show.
            is_offline = type(error).__name__ in ("ConnectionError", "ProxyError", "ConnectTimeout")
            cause = "no connection" if is_offline else str(error).rstrip(".")
            raise DendbalError(f"Could not fetch {file}: {cause}. Try --download later, or {advice}") from error
