"""Read whitened natural scenes: Olshausen and Field's IMAGES.mat, or photographs treated as theirs were."""

import math
from pathlib import Path

import numpy as np

from ..support.errors import DendbalError
from ..support.notices import notice
from .readers.arrays import read_array
from .readers.contents import MAX_VALUES, existing, reading
from .readers.pictures import ENDINGS, notice_lost_levels, opened_picture, warn_of_other_files

HALVED_STD = 0.227  # The standard deviation of IMAGES.mat after averaging blocks of 2 x 2 pixels.
CUTOFF = 0.4  # The whitening filter's f0, in cycles per pixel.
MIN_SIDE = 32  # After halving, this leaves one 8 x 8 patch inside a border of 4.
MAX_SIDE = 2048


def find_scenes(root: Path) -> Path | None:
    """Find IMAGES.mat in `root` or its scenes folder."""
    files = [*root.glob("scenes/*"), *root.glob("*")]
    return next((file for file in files if file.name.lower() == "images.mat" and file.is_file()), None)


def _block_means(image: np.ndarray, side: int) -> np.ndarray:
    """Shrink an image by averaging blocks of `side` x `side` pixels."""
    height, width = image.shape[0] // side, image.shape[1] // side
    return image[: height * side, : width * side].reshape(height, side, width, side).mean((1, 3), dtype=float)


def _whiten(image: np.ndarray) -> np.ndarray:
    """Filter by f exp(-(f / f0)^4) (Olshausen and Field, 1997), then scale to the contrast of IMAGES.mat."""
    frequency = np.hypot(np.fft.fftfreq(image.shape[0])[:, None], np.fft.rfftfreq(image.shape[1]))
    white = np.fft.irfft2(np.fft.rfft2(image) * frequency * np.exp(-((frequency / CUTOFF) ** 4)), image.shape)
    spread = _block_means(white, 2).std()
    if not spread > 1e-9 * np.abs(image).max():  # Scaling would turn rounding errors into a scene.
        raise DendbalError("it is flat, or has pixels that are not finite")
    return np.ascontiguousarray(white * (HALVED_STD / spread))


def _read_photograph(path: Path) -> np.ndarray:
    """Read a photograph in grey, shrink it to at most MAX_SIDE pixels a side, and whiten it."""
    from PIL import ImageOps

    with opened_picture(path) as file:
        notice_lost_levels(file, path)
        pages = getattr(file, "n_frames", 1) if file.format == "TIFF" else 1
        if pages > 1:
            notice("left_out", f"{path} has {pages} pages. Only the first is used.")
        image = ImageOps.exif_transpose(file)
        if not image.mode.startswith(("I", "F", "L")) or image.mode == "LA":
            image = image.convert("RGB").convert("F")  # Luma, without alpha and without rounding.
        grey = np.asarray(image.getchannel("L") if image.mode == "LAB" else image)
    factor = math.ceil(max(grey.shape) / MAX_SIDE)
    if min(grey.shape) // factor < MIN_SIDE:
        raise DendbalError(f"it is {image.width} x {image.height}, and a side must keep {MIN_SIDE} pixels")
    if factor > 1:
        notice("read_as", f"{path.name} is {image.width} x {image.height} pixels. Reduced by a factor of {factor}.")
    return _whiten(_block_means(grey, factor))


def _read_mat(path: Path) -> list[np.ndarray]:
    """Read scenes that are already whitened, and warn if their mean or contrast is unlike that of IMAGES.mat."""
    stack = np.atleast_3d(read_array(path, "IMAGES"))
    if stack.ndim != 3 or min(stack.shape[:2]) < MIN_SIDE or not stack.size:
        raise DendbalError(
            f"{path} holds an array of shape {stack.shape}. "
            f"Save the scenes as height x width x count, with sides of {MIN_SIDE} pixels or more."
        )
    if stack.dtype.kind not in "iuf" or not np.isfinite(stack).all():
        raise DendbalError(f"{path} holds NaN, infinite or non-real values. Fetch or save it again.")
    scenes = [np.array(stack[:, :, index], dtype=float, order="C") for index in range(stack.shape[2])]
    mean = stack.mean()
    spread = np.mean([_block_means(scene, 2).std() for scene in scenes])
    if not 0.6 < spread / HALVED_STD < 1.6 or abs(mean) > 0.1:
        notice(
            "input_size",
            f"{path} is used as it comes, but has mean {mean:.3g} and standard deviation {spread:.3g} after "
            f"halving, where IMAGES.mat has 0 and {HALVED_STD}. Only photographs get whitened.",
        )
    return scenes


def read_scenes(path: str | Path) -> list[np.ndarray]:
    """Read a .mat file, a photograph or a folder as whitened scenes, not yet halved, at the scale of IMAGES.mat."""
    path = existing(path)
    with reading(path):
        if path.is_file() and path.suffix.lower() == ".mat":
            return _read_mat(path)
        files = [path] if path.is_file() else sorted(path.iterdir())
        files = [file for file in files if file.is_file() and not file.name.startswith(".")]
        photographs = [file for file in files if file.suffix.lower() in ENDINGS]
        mat = find_scenes(path)
        if mat and (mat.parent == path or not photographs):
            if photographs:
                notice("left_out", f"Using {mat}, not the pictures beside it. To use those, move it away.")
            return _read_mat(mat)
    scenes = _read_photographs(photographs, path)
    warn_of_other_files(files, ENDINGS, path)
    return scenes


def _read_photographs(photographs: list[Path], path: Path) -> list[np.ndarray]:
    """Read and whiten the photographs found at `path`. Unusable ones are skipped with a warning."""
    scenes = []
    problems = []
    pixels = 0
    for file in photographs:
        try:
            scenes.append(_read_photograph(file))
        except Exception as error:  # Pillow's decoders raise many types.
            problems.append(f"{file.name}: {error}.")
            continue
        pixels += scenes[-1].size
        if pixels > MAX_VALUES:
            raise DendbalError(f"The photographs in {path} exceed {MAX_VALUES:,} pixels. Use fewer or smaller ones.")
    if not scenes:
        raise DendbalError(
            " ".join([f"No usable scene in {path}.", *problems[:3]])
            + " Give --data IMAGES.mat, or a folder that directly holds PNG, JPEG or TIFF photographs."
        )
    for problem in problems:
        notice("left_out", f"Skipped {problem}")
    return scenes
