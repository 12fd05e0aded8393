"""Read the TIFF files of cameras and microscopes, by tifffile. Pillow is right only for pages of up to 8 bits."""

from __future__ import annotations

import math
import re
import struct
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...circuit.parameters.reading import Reading
from ...support.errors import DendbalError
from ...support.notices import notice
from .contents import check_size

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPageSeries

ENDINGS = (".tif", ".tiff")
_MINISWHITE, _MINISBLACK, _RGB = 0, 1, 2
_DESCRIPTION, _ORIENTATION = 270, 274
# ImageJ's unit of time is free text, in which a µ is written as an escape.
_SECONDS_PER_UNIT = {"s(ec(ond)?s?)?": 1, "(m|milli)s(ec(ond)?s?)?": 1e-3, "min(ute)?s?": 60, "h(r|our)?s?": 3600}
_SECONDS_PER_UNIT |= {r"(u|µ|μ|\\u00b5|micro)s(ec(ond)?s?)?": 1e-6, "frames?": 0}


class Stack(NamedTuple):
    """A file's pictures as frames x height x width, with a last axis if they have three channels."""

    frames: np.ndarray
    planes: int = 1  # The channels or slices that lie one below the other in each frame.


def _opened(path: Path) -> TiffFile:
    import tifffile  # Slow to import.

    return tifffile.TiffFile(path, _multifile=False)


def frame_rate(path: Path, settings: Reading) -> float | None:
    """The frames per second of an ImageJ movie."""
    with _opened(path) as file:
        metadata = file.imagej_metadata or {}
    interval, unit = metadata.get("finterval", 0), str(metadata.get("tunit", "sec"))
    if not interval > 0 or metadata.get("frames", 1) < 2:
        return None
    seconds = [factor for words, factor in _SECONDS_PER_UNIT.items() if re.fullmatch(words, unit, re.I)]
    if not seconds and not settings.sampling_rate:
        raise DendbalError(f"{path} has a frame every {interval} '{unit}', which is unclear. Give `sampling_rate`.")
    return 1 / (interval * seconds[0]) if any(seconds) else None


def read_stack(path: Path, wanted: slice) -> Stack | None:
    """The `wanted` frames with their own values, or None if Pillow reads them as well. A damaged file is refused."""
    with _opened(path) as file:
        every = [series for series in file.series if not series.keyframe.is_reduced] or list(file.series)
        if not every or not _is_whole(file, every):
            raise DendbalError(f"{path} is truncated, damaged, or one of several files of a set.")
        counts = [_frame_count(series) for series in every]
        if not range(sum(counts))[wanted]:
            raise DendbalError(f"{path} has no frames in the interval.")
        share = len(range(sum(counts))[wanted]) / sum(counts)
        check_size((round(share * sum(series.size for series in every)),), path)
        if all(_is_for_pillow(file, series) for series in every) and sum(map(len, every)) == len(file.pages):
            return None
        if len(every) == 1:
            return _frames(file, every[0], range(counts[0])[wanted], path)
        check_size((sum(series.size for series in every),), path)
        stacks = [_frames(file, series, range(count), path) for series, count in zip(every, counts, strict=True)]
        if len({(stack.frames.shape[1:], stack.frames.dtype) for stack in stacks}) > 1:
            raise DendbalError(f"{path} holds pictures of several sizes or depths. Save the wanted series alone.")
        return Stack(np.concatenate([stack.frames for stack in stacks])[wanted], stacks[0].planes)


def _is_whole(file: TiffFile, every: list[TiffPageSeries]) -> bool:
    """Whether the file has all that it declares. tifffile only logs that it has not, and goes on with a part."""
    handle, size = file.filehandle, file.tiff.offsetsize
    if every[0].kind == "imagej" and every[0].dataoffset:  # Its frames lie in one piece, so its pages do not matter.
        return every[0].dataoffset + every[0].nbytes <= handle.size
    handle.seek(file.pages.next_page_offset or 0)
    if handle.read(size) != bytes(size) and not file.is_scanimage:  # The last page points to no further one.
        return False
    handle.seek(file.pages.first.offset)
    [count] = struct.unpack(file.tiff.tagnoformat, handle.read(file.tiff.tagnosize))
    codes = [struct.unpack(file.tiff.tagformat1, handle.read(file.tiff.tagsize)[:4])[0] for _ in range(count)]
    if _DESCRIPTION in codes and _DESCRIPTION not in file.pages.first.tags:  # It names the axes, and often comes last.
        return False
    is_described = file.is_shaped or (file.imagej_metadata or {}).get("images", 1) > 1
    if is_described and any(series.kind == "generic" for series in every):  # The described layout did not fit.
        return False
    if any(series.dataoffset and series.dataoffset + series.nbytes > handle.size for series in every):
        return False
    pages = [page for series in every if not series.dataoffset for page in series.pages]
    return all(page and max(np.add(page.dataoffsets, page.databytecounts)) <= handle.size for page in pages)


def _counting_axis(series: TiffPageSeries) -> list[int]:
    """The axis that counts the frames, if there is one: time, or else the first that is no channel."""
    axes = series.axes
    return [axes.index("T")] if "T" in axes else [place for place, axis in enumerate(axes) if axis not in "YXCS"][:1]


def _frame_count(series: TiffPageSeries) -> int:
    return math.prod(series.shape[axis] for axis in _counting_axis(series))


def _is_for_pillow(file: TiffFile, series: TiffPageSeries) -> bool:
    """Whether each page is an ordinary picture. Pillow also knows their palettes, colour spaces and compressions."""
    page, counted = series.keyframe, [axis for axis in series.axes if axis not in "YXS"]
    has_channels = "C" in counted or len(counted) > 1 or (page.photometric < _RGB and page.samplesperpixel > 2)
    has_own_values = file.is_imagej and "S" not in series.axes  # Its palette is only a way to show them.
    return page.bitspersample <= 8 and page.sampleformat == 1 and not has_channels and not has_own_values


def _frames(file: TiffFile, series: TiffPageSeries, wanted: range, path: Path) -> Stack:
    """Some of one series' frames."""
    page, axes = series.keyframe, series.axes
    if not {"X", "Y"} <= {*axes} or series.dtype.kind not in "biuf" or (page.photometric > _RGB and not file.is_imagej):
        raise DendbalError(f"{path} is not a stack of grey or RGB pictures. Save it as one, or as .npy.")
    values = _decoded(series, wanted, path)
    if page.photometric == _MINISWHITE and values.dtype.kind == "u" and not file.is_imagej:
        values = 2**page.bitspersample - 1 - values
    if page.photometric == _RGB and page.samplesperpixel == 4:
        if np.ptp(values.take(3, axes.index("S"))):
            raise DendbalError(f"{path} has transparent parts, or a fourth channel stored so. Save it as channels.")
        values = values.take(range(3), axes.index("S"))
    counting = _counting_axis(series)
    others = [place for place, axis in enumerate(axes) if place not in counting and axis not in "YX"]
    values = values.transpose(*counting, *others, axes.index("Y"), axes.index("X"))
    values = values.reshape(len(wanted), -1, *values.shape[-2:])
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


def _decoded(series: TiffPageSeries, wanted: range, path: Path) -> np.ndarray:
    """Those frames' values. tifffile needs another package for some compressions, which Pillow has for 16-bit grey."""
    from PIL import Image, ImageSequence

    frames = slice(wanted.start, wanted.stop)
    index = tuple(frames if axis in _counting_axis(series) else slice(None) for axis in range(series.ndim))
    pages, is_part = len(series) // _frame_count(series), len(wanted) < _frame_count(series)
    try:
        if is_part and series.dataoffset:
            return np.array(series.asarray(out="memmap")[index])
        if is_part and pages and _counting_axis(series) == [0]:
            return series.asarray(key=slice(wanted.start * pages, wanted.stop * pages)).reshape(-1, *series.shape[1:])
        return series.asarray()[index]
    except (ValueError, ImportError, KeyError, NotImplementedError) as error:
        page = series.keyframe
        if "imagecodecs" not in str(error):
            raise
        is_grey = page.photometric == _MINISBLACK and page.samplesperpixel == 1 and page.parent.byteorder == "<"
        is_upright = page.tags.valueof(_ORIENTATION, 1) == 1 and len(series) == len(page.parent.pages)
        if not (is_grey and is_upright and series.dtype in ("u1", "u2", "f4") and page.bitspersample in (8, 16, 32)):
            raise DendbalError(f"The compression of {path} needs another package: pip install imagecodecs") from error
        with Image.open(path) as file:
            return np.array([np.asarray(frame) for frame in ImageSequence.Iterator(file)]).reshape(series.shape)[index]


def _upright(values: np.ndarray, orientation: int) -> np.ndarray:
    """Turn the last two axes as the file's orientation tag says."""
    values = values[..., ::-1, :] if orientation in (3, 4, 6, 7) else values
    values = values[..., ::-1] if orientation in (2, 3, 7, 8) else values
    return values.swapaxes(-1, -2) if orientation >= 5 else values
