"""Picture files: single ones, the pages of a TIFF, and folders."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DendbalError, log
from .arrays import check_size, reading

MAX_PIXELS = 150_000_000
ENDINGS = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".webp"}


@contextmanager
def opened_picture(path: Path) -> Iterator[Any]:
    from PIL import Image

    # Pillow warns of odd metadata, and of sizes that are checked here.
    with warnings.catch_warnings(action="ignore"), Image.open(path) as file:
        if file.width * file.height > MAX_PIXELS:
            raise DendbalError(f"{path.name} has more than {MAX_PIXELS:,} pixels")
        yield file


def files_in(folder: Path) -> list[Path]:
    """Without hidden ones, and with 2 before 10."""

    def order(path: Path) -> list[Any]:
        return [[(int(x), "") if x.isdecimal() else (-1, x) for x in re.split(r"(\d+)", part)] for part in path.parts]

    inside = (x.relative_to(folder) for top in folder.iterdir() for x in (top, *top.rglob("*")) if x.is_file())
    shown = (x for x in inside if not any(part.startswith((".", "__MACOSX")) for part in x.parts))
    return [folder / x for x in sorted(shown, key=order) if x.name.lower() not in ("thumbs.db", "desktop.ini")]


def of_kind(files: list[Path], endings: Collection[str], folder: Path) -> list[Path]:
    if others := [file.name for file in files if file.suffix.lower() not in endings]:
        log.warning(f"Ignored {len(others)} file(s) in {folder} of other types, such as {others[0]}.")
    return [file for file in files if file.suffix.lower() in endings]


def read_pictures(files: list[Path], shape: tuple[int, ...] | None) -> tuple[np.ndarray, list[Path]]:
    """A stack, and each picture's file. With a `shape`, pictures are resized to it."""
    frames: list[np.ndarray] = []
    origins = []
    for path in files:
        with reading(path), opened_picture(path) as file:
            for page in range(1 if file.format == "MPO" else getattr(file, "n_frames", 1)):
                file.seek(page)
                frames.append(frame := _pixels(file, shape))
                origins.append(path)
                check_size((len(frames), *frame.shape), f"The stack up to {path}")
                if frame.shape[:2] != frames[0].shape[:2]:
                    raise DendbalError(
                        f"{path} is {frame.shape[0]} x {frame.shape[1]} pixels, unlike those before it. "
                        "Resize all with --set shape=HEIGHTxWIDTH, or cut patches with the scenes task."
                    )
                if len(frames) == 1:
                    depth = _is_deep(file)
                elif _is_deep(file) != depth:
                    raise DendbalError(
                        f"{path} and {files[0]} differ in bit depth, so their values cannot be compared."
                    )
    if len(shape or ()) == 3 or any(frame.ndim == 3 for frame in frames):
        check_size((len(frames), *frames[0].shape[:2], 3), f"The stack up to {path}")
        frames = [np.broadcast_to(np.atleast_3d(frame), (*frame.shape[:2], 3)) for frame in frames]
    return np.stack(frames), origins


def _is_deep(picture: Any) -> bool:
    return picture.mode.startswith(("I", "F"))


def _pixels(file: Any, shape: tuple[int, ...] | None) -> np.ndarray:
    """Grey if all colours are equal. What is transparent is shown on white."""
    from PIL import Image, ImageOps

    picture: Any = ImageOps.exif_transpose(file)
    if not _is_deep(picture):
        if picture.has_transparency_data:
            picture = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture.convert("RGBA"))
        picture = picture.convert("L" if len(shape or ()) == 2 or picture.mode in ("1", "L") else "RGB")
    if shape and picture.size != (shape[1], shape[0]):
        picture = Image.fromarray(np.asarray(picture, dtype=np.float32)) if _is_deep(picture) else picture
        picture = picture.resize((shape[1], shape[0]), Image.Resampling.BOX)
    values = np.asarray(picture)
    return values[..., 0] if values.ndim == 3 and (values == values[..., :1]).all() else values
