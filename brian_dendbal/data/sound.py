"""WAV files as a spectrogram, for the journal's speech task."""

import warnings
from pathlib import Path

import numpy as np

from ..errors import DendbalError
from .arrays import check_size, reading

RATE, FRAME, WINDOW = 16_000, 80, 400  # In samples: frames of 5 ms, each from 25 ms of sound.
CHANNELS, LOWEST, HIGHEST = 25, 100, 7000  # Hz, spaced evenly in mel.
_BLOCK = 4096  # Frames.


def spectrogram(files: list[Path]) -> np.ndarray:
    """Frames x channels: the cube root of each band's power, as loudness grows. The files follow each other."""
    mel = np.linspace(np.log1p(LOWEST / 700), np.log1p(HIGHEST / 700), CHANNELS + 2)
    at = np.log1p(np.fft.rfftfreq(WINDOW, 1 / RATE) / 700)
    bands = np.maximum(0, 1 - np.abs(at[:, None] - mel[1:-1]) / (mel[1] - mel[0]))
    blocks = []
    for path in files:
        frames = np.lib.stride_tricks.sliding_window_view(_samples(path), WINDOW)[::FRAME]
        for first in range(0, len(frames), _BLOCK):
            power = np.abs(np.fft.rfft(frames[first : first + _BLOCK] * np.hanning(WINDOW))) ** 2
            blocks.append(np.cbrt(power @ bands))
        check_size((sum(map(len, blocks)), CHANNELS), path.parent)
    return np.concatenate(blocks)


def _samples(path: Path) -> np.ndarray:
    """One channel at the common rate, from -1 to 1."""
    from scipy.io import wavfile
    from scipy.signal import resample_poly

    check_size((path.stat().st_size // 2,), path)
    with reading(path, "Save it as uncompressed WAV."), warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # Of tags, and of the length in a streamed file.
        rate, data = wavfile.read(path)
    if not 4000 <= rate <= 768_000 or len(data) * RATE < WINDOW * rate:
        raise DendbalError(f"{path} has {len(data)} samples at {rate} Hz. It needs 25 ms of sound, at 4 to 768 kHz.")
    samples = data.reshape(len(data), -1).mean(axis=1) / (2 ** (8 * data.itemsize - 1) if data.dtype.kind != "f" else 1)
    return resample_poly(samples - samples.mean(), RATE, rate)
