"""Speech probabilities for a stream of any level and length."""

import numpy as np
from scipy.ndimage import binary_opening, maximum_filter1d

from asr.segmentation import silero
from asr.segmentation.levelling import envelope
from asr.segmentation.policy import to_frames
from asr.segmentation.silero import CONTEXT, FRAME

# After a minute of music or engine noise, Silero's state misses most speech that follows. So each stretch
# is heard from a fresh state, which first settles on the audio just before it.
STRETCH_SAMPLES = to_frames(10.0) * FRAME
_SETTLING_FRAMES = to_frames(5.0)

# Silero misses quiet speech, so it hears every moment as if the loudest frame nearby had this RMS.
_TARGET_LEVEL = 0.3
_LEVEL_FRAMES = to_frames(2.0) + 1
_MAX_GAIN = 3000.0
# That leaves a quiet phrase right beside a loud one too quiet, so it is tried again at a level of its own.
# Breaths are raised with it, so only a lasting certainty counts.
_OVERSHADOWED = 10 ** (-25 / 10)
_PHRASE_FRAMES = to_frames(0.5)
_CERTAIN = 0.9


class SpeechDetector:
    """Follows one channel."""

    def __init__(self) -> None:
        self._context: np.ndarray | None = None
        self._earlier: np.ndarray | None = None

    def probabilities(self, frames: np.ndarray) -> np.ndarray:
        """One for each row of `frames`, which is the next stretch of the stream."""
        context = frames[0, CONTEXT:0:-1] if self._context is None else self._context
        samples = np.concatenate([context, frames.ravel()])
        self._context = samples[-CONTEXT:]
        # The gain would blow up a constant offset.
        projected, power = silero.project(silero.spectra(samples - samples.mean())), frames.var(axis=1)
        level = maximum_filter1d(power, _LEVEL_FRAMES)
        encoded = _encode(projected, level)
        states = silero.follow(encoded, None if self._earlier is None else silero.follow(self._earlier)[-1])
        self._earlier = encoded[-_SETTLING_FRAMES:]
        found = silero.probabilities(states)
        phrase_level = envelope(power)
        is_overshadowed = binary_opening(phrase_level < _OVERSHADOWED * level, np.ones(_PHRASE_FRAMES))
        if not is_overshadowed.any():
            return found
        quiet, closer = np.flatnonzero(is_overshadowed), found.copy()
        again, span = encoded.copy(), slice(quiet[0], quiet[-1] + 1)
        again[quiet] = _encode(projected[quiet], phrase_level[quiet])
        closer[span] = silero.probabilities(silero.follow(again[span], states[span.start]))
        is_phrase = binary_opening(is_overshadowed & (closer >= _CERTAIN), np.ones(_PHRASE_FRAMES))
        return np.where(is_phrase, np.maximum(found, closer), found)


def as_frames(samples: np.ndarray) -> np.ndarray:
    """One channel's stretch as rows, of which the last may be padded."""
    lacking = -len(samples) % FRAME
    return (np.pad(samples, (0, lacking), mode="edge") if lacking else samples).reshape(-1, FRAME)


def _encode(projected: np.ndarray, power: np.ndarray) -> np.ndarray:
    gain = _TARGET_LEVEL / np.maximum(np.sqrt(power), _TARGET_LEVEL / _MAX_GAIN)
    return silero.encode(projected * gain[:, None])
