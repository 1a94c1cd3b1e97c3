"""Speech probabilities for a stream of any level and length."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from asr.segmentation import silero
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


class SpeechDetector:
    """Follows one channel."""

    def __init__(self) -> None:
        self._context: np.ndarray | None = None
        self._heard: np.ndarray | None = None

    def probabilities(self, frames: np.ndarray) -> np.ndarray:
        """One for each row of `frames`, which is the next stretch of the stream."""
        context = frames[0, CONTEXT:0:-1] if self._context is None else self._context
        samples = np.concatenate([context, frames.ravel()])
        self._context = samples[-CONTEXT:]
        level = maximum_filter1d(frames.std(axis=1), _LEVEL_FRAMES)
        gain = _TARGET_LEVEL / np.maximum(level, _TARGET_LEVEL / _MAX_GAIN)
        # The gain would blow up a constant offset.
        encoded = silero.encode(silero.spectra(samples - samples.mean()) * gain[:, None, None])
        if self._heard is not None:
            encoded = np.concatenate([self._heard, encoded])
        self._heard = encoded[-_SETTLING_FRAMES:]
        return silero.probabilities(encoded)[-len(frames) :]
