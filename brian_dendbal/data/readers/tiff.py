"""Read the TIFF files of cameras and microscopes, by tifffile. Pillow is right only for pages of up to 8 bits."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...support.errors import DendbalError
from ...support.notices import notice
from .arrays import check_size

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPageSeries

ENDINGS = (".tif", ".tiff")
_MINISWHITE, _MINISBLACK, _RGB = 0, 1, 2
_ORIENTATION = 274
_SECONDS_PER_UNIT = {"sec": 1.0, "s": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0}


class Stack(NamedTuple):
    """A file's pictures as frames x height x width, with a last axis if they have three channels."""

    frames: np.ndarray
    interval: float | None = None  # The seconds from one frame to the next, if the file says it.
    planes: int = 1  # The channels or slices that lie one below the other in each frame.


def read_stack(path: Path) -> Stack | None:
    """The pictures with their own values, or None if Pillow reads them as well. A damaged file is refused."""
    with _opened(path) as file:
        every = [series for series in file.series if not series.keyframe.is_reduced] or list(file.series)
        check_size((sum(series.size for series in every),), path)
        for page in (page for series in every for page in series.pages):
            pieces = zip(page.dataoffsets, page.databytecounts, strict=False) if page else [(math.inf, 0)]
            if any(offset + count > file.filehandle.size for offset, count in pieces):
                raise DendbalError(f"{path} is truncated. Fetch or save it again.")
        if all(_is_for_pillow(file, series) for series in every) and sum(map(len, every)) == len(file.pages):
            return None
        stacks = [_frames(file, series, path) for series in every]
        if len({(stack.frames.shape[1:], stack.frames.dtype) for stack in stacks}) > 1:
            raise DendbalError(f"{path} holds pictures of several sizes or depths. Save the wanted series alone.")
        metadata = file.imagej_metadata or {}
        interval = metadata.get("finterval", 0) * _SECONDS_PER_UNIT.get(metadata.get("tunit", "sec"), 0)
        frames = np.concatenate([stack.frames for stack in stacks]) if len(stacks) > 1 else stacks[0].frames
        return Stack(frames, interval if interval > 0 and "T" in every[0].axes else None, stacks[0].planes)


@contextmanager
def _opened(path: Path) -> Iterator["TiffFile"]:
    """Open a file. tifffile only logs that one is damaged and goes on with a part of it, so that becomes an error."""
    import tifffile

    complaints: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        if any(word in text for word in ("offset", "corrupt", "missing", "truncat", "failed to re")):
            complaints.append(text)
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        with tifffile.TiffFile(path, _multifile=False) as file:
            yield file
    finally:
        logger.removeFilter(note)
    if complaints:
        raise DendbalError(f"{path} is truncated, damaged, or one of several files of a set ({complaints[0][:200]}).")


def _is_for_pillow(file: "TiffFile", series: "TiffPageSeries") -> bool:
    """Whether each page is an ordinary picture. Pillow also knows their palettes, colour spaces and compressions."""
    page, counted = series.keyframe, [axis for axis in series.axes if axis not in "YXS"]
    has_channels = "C" in counted or len(counted) > 1 or (page.photometric < _RGB and page.samplesperpixel > 2)
    has_own_values = file.is_imagej and "S" not in series.axes  # Its palette is only a way to show them.
    return page.bitspersample <= 8 and page.sampleformat == 1 and not has_channels and not has_own_values


def _frames(file: "TiffFile", series: "TiffPageSeries", path: Path) -> Stack:
    """One series' frames. Time counts them if it is an axis, and else the first axis that is no channel."""
    page, axes = series.keyframe, series.axes
    if not {"X", "Y"} <= {*axes} or series.dtype.kind not in "biuf" or (page.photometric > _RGB and not file.is_imagej):
        raise DendbalError(f"{path} is not a stack of grey or RGB pictures. Save it as one, or as .npy.")
    values = _decoded(series, path)
    if page.photometric == _MINISWHITE and values.dtype.kind == "u" and not file.is_imagej:
        values = 2**page.bitspersample - 1 - values
    if page.photometric == _RGB and page.samplesperpixel == 4:
        if np.ptp(values.take(3, axes.index("S"))):
            raise DendbalError(f"{path} has transparent parts, or a fourth channel stored so. Save it as channels.")
        values = values.take(range(3), axes.index("S"))
    counting = [place for place, axis in enumerate(axes) if axis not in "YXCS"]
    counting = [axes.index("T")] if "T" in axes else counting[:1]
    others = [place for place, axis in enumerate(axes) if place not in counting and axis not in "YX"]
    values = values.transpose(*counting, *others, axes.index("Y"), axes.index("X"))
    values = values.reshape(len(values) if counting else 1, -1, *values.shape[-2:])
    values = _upright(values, int(page.tags.valueof(_ORIENTATION, 1)))
    planes, height, width = values.shape[1:]
    if planes == 3 and all(axes[place] in "CS" for place in others):
        return Stack(np.moveaxis(values, 1, -1))
    if planes > 1:
        notice(
            "read_as",
            f"{path} has {planes} channels or slices in each frame. They lie one below the other in a pattern.",
        )
    return Stack(values.reshape(len(values), planes * height, width), planes=planes)


def _decoded(series: "TiffPageSeries", path: Path) -> np.ndarray:
    """A series' values. tifffile needs another package for some compressions, which Pillow has for 16-bit grey."""
    from PIL import Image, ImageSequence

    try:
        return series.asarray()
    except (ValueError, ImportError, KeyError, NotImplementedError) as error:
        page = series.keyframe
        if "imagecodecs" not in str(error):
            raise
        is_grey = page.photometric == _MINISBLACK and page.samplesperpixel == 1 and page.parent.byteorder == "<"
        is_upright = page.tags.valueof(_ORIENTATION, 1) == 1 and len(series) == len(page.parent.pages)
        if not (is_grey and is_upright and series.dtype in ("u1", "u2", "f4") and page.bitspersample in (8, 16, 32)):
            raise DendbalError(f"The compression of {path} needs another package: pip install imagecodecs") from error
        with Image.open(path) as file:
            return np.array([np.asarray(frame) for frame in ImageSequence.Iterator(file)]).reshape(series.shape)


def _upright(values: np.ndarray, orientation: int) -> np.ndarray:
    """Turn the last two axes as the file's orientation tag says."""
    values = values[..., ::-1, :] if orientation in (3, 4, 6, 7) else values
    values = values[..., ::-1] if orientation in (2, 3, 7, 8) else values
    return values.swapaxes(-1, -2) if orientation >= 5 else values
