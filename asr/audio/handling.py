"""What `--channels auto` does with a track's channels.

A later reader learns of a plain split from `channel_handling`, and of anything else from the warnings.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from asr.records import Seconds

Channels = Literal["auto", "mix", "split"]

APART = "the channels carry different speech, and were kept apart"
_DROPPED = "channels without speech were left out of the mix: "
POLARITY_CHANGES = "a channel changes its polarity, which the mix follows"


class Handling(NamedTuple):
    """With none of these, the channels are simply mixed."""

    is_apart: bool = False
    dropped: tuple[int, ...] = ()
    flips: tuple[tuple[int, Seconds], ...] = ()
    """A channel, and the time from which it is turned over once more."""

    @classmethod
    def told_by(cls, warnings: Iterable[str]) -> "Handling":
        """Without the flips, whose times no warning holds."""
        for warning in warnings:
            if warning.startswith(_DROPPED):
                return cls(dropped=tuple(map(int, warning.removeprefix(_DROPPED).split(","))))
            if warning == APART:
                return cls(is_apart=True)
        return cls()

    @property
    def warnings(self) -> list[str]:
        texts = APART, _DROPPED + ", ".join(map(str, self.dropped)), POLARITY_CHANGES
        return [text for text, applies in zip(texts, self, strict=True) if applies]

    def before_mixing(self, samples: np.ndarray, start_s: Seconds, rate: int) -> np.ndarray:
        """Samples (channels, n) from `start_s` on, turned over and without the dropped channels."""
        signs = np.zeros(samples.shape, bool)
        for channel, time_s in self.flips:
            first = round((time_s - start_s) * rate)
            signs[channel, min(max(first, 0), samples.shape[1] - 1)] ^= first < samples.shape[1]
        turned = np.where(np.logical_xor.accumulate(signs, axis=1), -samples, samples)
        return np.delete(turned, self.dropped, axis=0)


def as_before(channels: Channels, channel_handling: str | None) -> Channels:
    """The setting with which to read a recording again, its warnings being given as `handled`."""
    return "split" if channel_handling == "split" else channels
