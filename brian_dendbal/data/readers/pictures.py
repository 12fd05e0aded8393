"""Read picture files: single ones, the pages of a TIFF, and folders."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...circuit.parameters.reading import Reading
from ...support.errors import DendbalError
from ...support.notices import notice
from . import tiff
from .contents import Signal, Trial, check_size, known_rate, reading, samples_within

if TYPE_CHECKING:
    from PIL.Image import Image as Picture

MAX_PIXELS = 150_000_000
ENDINGS = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".webp"}


@contextmanager
def opened_picture(path: Path) -> Iterator["Picture"]:
    """Open a picture with Pillow, and refuse one of more than MAX_PIXELS before it is decoded."""
    from PIL import Image

    # Pillow warns of odd metadata, and of sizes that are checked here.
    with warnings.catch_warnings(action="ignore"), Image.open(path) as file:
        if file.width * file.height > MAX_PIXELS:
            raise DendbalError(f"{path.name} has more than {MAX_PIXELS:,} pixels")
        yield file


def files_in(folder: Path) -> list[Path]:
    """List the files in a folder and its subfolders in natural order, without hidden and system files."""
    names = []
    for entry in folder.iterdir():  # One `rglob` of the folder would not enter subfolders that are links.
        names += [path.relative_to(folder) for path in (entry, *entry.rglob("*")) if path.is_file()]
    visible = [name for name in names if not any(part.startswith((".", "__MACOSX")) for part in name.parts)]
    ordered = sorted(visible, key=_natural_order)
    return [folder / name for name in ordered if name.name.lower() not in ("thumbs.db", "desktop.ini")]


def _natural_order(path: Path) -> list[list[tuple[int, str]]]:
    """A sort key that compares digits as numbers, so that 2 comes before 10."""
    key = []
    for part in path.parts:
        pieces = re.split(r"(\d+)", part)
        key.append([(int(piece), "") if piece.isdecimal() else (-1, piece) for piece in pieces])
    return key


def with_endings(files: list[Path], endings: Collection[str], folder: Path) -> list[Path]:
    """Return the files that have one of these endings, and warn of the others."""
    warn_of_other_files(files, endings, folder)
    return [file for file in files if file.suffix.lower() in endings]


def warn_of_other_files(files: list[Path], endings: Collection[str], folder: Path) -> None:
    others = [file.name for file in files if file.suffix.lower() not in endings]
    if others:
        notice("left_out", f"Ignored {len(others)} file(s) in {folder} of other types, such as {others[0]}.")


def read_pictures(files: list[Path], settings: Reading) -> Signal:
    """Read the frames of the files, resized to `shape` if it is given. Of one movie, only the interval is loaded."""
    frames: list[np.ndarray] = []
    origins, depths, shape, rate, wanted = [], set(), settings.shape, None, slice(0, None)
    if len(files) == 1 and files[0].suffix.lower() in tiff.ENDINGS:
        rate = known_rate(tiff.frame_rate(files[0], settings), settings, files[0])
        # Labels are for all frames, and so are cut with them later.
        wanted = samples_within(0, rate, 2**40, settings) if rate and not settings.labels else wanted
    for path in files:
        with reading(path):
            stack = tiff.read_stack(path, wanted) if path.suffix.lower() in tiff.ENDINGS else None
            for frame, is_deep in _frames_of(stack, shape, path) if stack else _pages_of(path, shape, wanted):
                frames.append(frame)
                origins.append(path)
                depths.add(is_deep)
                check_size((len(frames), *frame.shape), f"The stack up to {path}")
                if frame.shape[:2] != frames[0].shape[:2]:
                    raise DendbalError(
                        f"{path} is {frame.shape[0]} x {frame.shape[1]} pixels, unlike those before it. "
                        "Resize all with --set shape=HEIGHTxWIDTH, or cut patches with the scenes task."
                    )
                if len(depths) > 1:
                    raise DendbalError(
                        f"{path} and {files[0]} differ in bit depth, so their values cannot be compared."
                    )
    wants_colour = shape is not None and len(shape) == 3
    if wants_colour or any(frame.ndim == 3 for frame in frames):  # Grey pictures then get three equal channels.
        check_size((len(frames), *frames[0].shape[:2], 3), f"The stack up to {path}")
        frames = [np.broadcast_to(np.atleast_3d(frame), (*frame.shape[:2], 3)) for frame in frames]
    return Signal([Trial(np.stack(frames), wanted.start / (rate or 1))], "pictures", files=origins, rate=rate)


def _pages_of(path: Path, shape: tuple[int, ...] | None, wanted: slice) -> Iterator[tuple[np.ndarray, bool]]:
    """Each page as Pillow reads it, and whether it has over 8 bits."""
    with opened_picture(path) as file:
        notice_lost_levels(file, path)
        # An MPO is a camera's JPEG, whose further frames are previews or other views.
        for page in range(1 if file.format == "MPO" else getattr(file, "n_frames", 1))[wanted]:
            file.seek(page)
            yield _pixels(file, shape), _is_over_8_bits(file)


def notice_lost_levels(file: "Picture", path: Path) -> None:
    """Warn if Pillow keeps only the highest 8 of 16 bits, as it does for colours."""
    if not _is_over_8_bits(file) and ";16" in str(getattr(file, "tile", "")) and file.format in ("PNG", "TIFF"):
        notice("left_out", f"{path} has colours of 16 bits, of which only the highest 8 are read.")


def _frames_of(stack: tiff.Stack, shape: tuple[int, ...] | None, path: Path) -> Iterator[tuple[np.ndarray, bool]]:
    """The same for a stack that tifffile has read."""
    from PIL import Image

    if shape and stack.planes > 1:
        raise DendbalError(f"{path} has {stack.planes} channels or slices in each frame, which `shape` cannot resize.")
    for frame in stack.frames:
        if frame.ndim == 3 and shape and len(shape) == 2:
            frame = frame @ np.array([0.299, 0.587, 0.114])  # As Pillow makes a picture grey.
        if shape and frame.shape[:2] != shape[:2]:
            channels = [Image.fromarray(x.astype(np.float32)) for x in np.moveaxis(np.atleast_3d(frame), -1, 0)]
            resized = [np.asarray(channel.resize((shape[1], shape[0]), Image.Resampling.BOX)) for channel in channels]
            frame = np.stack(resized, axis=-1) if frame.ndim == 3 else resized[0]
        yield frame, stack.frames.dtype.itemsize > 1


def _is_over_8_bits(picture: "Picture") -> bool:
    return picture.mode.startswith(("I", "F"))


def _pixels(file: "Picture", shape: tuple[int, ...] | None) -> np.ndarray:
    """Convert the current page to an array, which is grey if all colours are equal. Transparent parts become white."""
    from PIL import Image, ImageOps

    picture = ImageOps.exif_transpose(file)
    if not _is_over_8_bits(picture):
        if picture.has_transparency_data:
            picture = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture.convert("RGBA"))
        wants_grey = shape is not None and len(shape) == 2
        picture = picture.convert("L" if wants_grey or picture.mode in ("1", "L") else "RGB")
    if shape and picture.size != (shape[1], shape[0]):
        if _is_over_8_bits(picture):
            picture = Image.fromarray(np.asarray(picture, dtype=np.float32))
        picture = picture.resize((shape[1], shape[0]), Image.Resampling.BOX)
    values = np.asarray(picture)
    if values.ndim == 3 and (values == values[..., :1]).all():
        return values[..., 0]
    return values
