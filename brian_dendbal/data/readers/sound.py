"""Turn WAV files into a mel spectrogram, for the journal paper's speech task."""

import warnings
from pathlib import Path
from typing import Literal

import numpy as np

from ...support.errors import DendbalError
from .contents import Signal, Trial, check_size, reading

SAMPLE_RATE = 16_000  # In Hz. Every file is resampled to it.
HOP = 80  # Samples from one frame to the next: 5 ms.
WINDOW = 400  # Samples that one frame is computed from: 25 ms.
CHANNELS = 25
LOWEST_HZ, HIGHEST_HZ = 100, 7000
_FRAMES_AT_ONCE = 4096
_STREAMED = 0x7FFF0000


def spectrogram(files: list[Path]) -> Signal:
    """Each file's frames as a trial, with a row of mel bands for each frame.

    A value is the cube root of the band's power, which is about how loudness grows.
    """
    filters, trials, total = _mel_filters(), [], 0
    for path in files:
        _check_whole(path)
        frames = np.lib.stride_tricks.sliding_window_view(_read_samples(path), WINDOW)[::HOP]
        blocks = (frames[first : first + _FRAMES_AT_ONCE] for first in range(0, len(frames), _FRAMES_AT_ONCE))
        bands = [np.cbrt(np.abs(np.fft.rfft(block * np.hanning(WINDOW))) ** 2 @ filters) for block in blocks]
        trials.append(Trial(np.concatenate(bands)))
        total += len(frames)
        check_size((total, CHANNELS), path.parent)
    return Signal(trials, "sound", rate=SAMPLE_RATE / HOP)


def _check_whole(path: Path) -> None:
    """Refuse a WAV file with fewer samples than its header says. A streamed one says 0, or about 2 GB or more."""
    size = path.stat().st_size
    with path.open("rb") as file:
        order: Literal["big", "little"] = "big" if file.read(12).startswith(b"RIFX") else "little"
        long_length = 0  # An RF64 file has its length in a chunk of its own.
        while len(chunk := file.read(8)) == 8:
            length, start = int.from_bytes(chunk[4:], order), file.tell()
            if chunk[:4] == b"ds64":
                long_length = int.from_bytes(file.read(16)[8:], order)
            if chunk[:4] == b"data":
                if start + (long_length or length * (length < _STREAMED)) > size:
                    raise DendbalError(f"{path} is truncated: it lacks some of its samples. Fetch or save it again.")
                return
            file.seek(start + length + length % 2)


def _mel_filters() -> np.ndarray:
    """Return triangular filters that are evenly spaced in mel, as a matrix of FFT frequencies by channels."""
    edges = np.linspace(np.log1p(LOWEST_HZ / 700), np.log1p(HIGHEST_HZ / 700), CHANNELS + 2)
    centres = edges[1:-1]
    fft_mels = np.log1p(np.fft.rfftfreq(WINDOW, 1 / SAMPLE_RATE) / 700)
    return np.maximum(0, 1 - np.abs(fft_mels[:, None] - centres) / (edges[1] - edges[0]))


def _read_samples(path: Path) -> np.ndarray:
    """Read a WAV file as one channel at SAMPLE_RATE, with a mean of 0 and a full scale of 1."""
    from scipy.io import wavfile
    from scipy.signal import resample_poly

    check_size((path.stat().st_size // 2,), path)
    with reading(path, "Save it as uncompressed WAV."), warnings.catch_warnings():
        # SciPy warns of tags, and of the wrong length in the header of a streamed file. `_check_whole` tells that
        # from a truncated one.
        warnings.simplefilter("ignore", wavfile.WavFileWarning)
        rate, data = wavfile.read(path)
    if not 4000 <= rate <= 768_000 or len(data) * SAMPLE_RATE < WINDOW * rate:
        raise DendbalError(f"{path} has {len(data)} samples at {rate} Hz. It needs 25 ms of sound, at 4 to 768 kHz.")
    full_scale = 1 if data.dtype.kind == "f" else 2 ** (8 * data.itemsize - 1)
    samples = data.reshape(len(data), -1).mean(axis=1)
    samples /= full_scale  # In place, since an hour of sound takes over a gigabyte.
    samples -= samples.mean()
    return resample_poly(samples, SAMPLE_RATE, rate)
