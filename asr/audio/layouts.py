"""What each channel of surround sound is worth in a mix for speech. Channels have FFmpeg's names."""

import numpy as np

Layout = tuple[str, ...]

# Dialogue is in the centre, and music in all the others at once. No weight is 0, as programs also put
# these labels on the microphones of a meeting.
_WEIGHTS = {"FC": 1.0, "FL": 0.25, "FR": 0.25, "FLC": 0.25, "FRC": 0.25, "LFE": 0.05, "LFE2": 0.05}
_SURROUND_WEIGHT = 0.125
_BASS_HZ = 300
_LEAST_BASS_SHARE = 0.9


def mix_weights(layout: Layout) -> np.ndarray | None:
    """One for each channel, or None where the layout does not say where the dialogue is."""
    if len(layout) <= 2:
        return None
    if "FC" in layout:
        return np.array([_WEIGHTS.get(name, _SURROUND_WEIGHT) for name in layout], np.float32)
    if "LFE" in layout:
        return np.array([_WEIGHTS[name] if name == "LFE" else 1.0 for name in layout], np.float32)
    return None


def sounds_like_surround(samples: np.ndarray, rate: int, layout: Layout) -> bool:
    """Whether the layout has a bass channel, and samples (channels, n) hold nothing but bass in it."""
    if "LFE" not in layout:
        return False
    bass = samples[layout.index("LFE")]
    power = np.abs(np.fft.rfft((bass - bass.mean()) * np.hanning(len(bass)))) ** 2
    is_dither = bass.std() < 2.0**-15
    return bool(is_dither or power[: _BASS_HZ * len(bass) // rate].sum() >= _LEAST_BASS_SHARE * power.sum())
