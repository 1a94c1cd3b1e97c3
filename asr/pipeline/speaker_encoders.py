"""The encoders whose early states a projection reads."""

from functools import cache
from typing import TYPE_CHECKING, cast

from asr.features.mel import RATE
from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.frames.granite.pauses import heard_frames, heard_samples, spread
from asr.recogniser.excerpt import Excerpt
from asr.segmentation.window import Window
from asr.speakers.statistics import EarlyEncoder, faster
from asr.support.arrays import Float32
from asr.whisper.checkpoint import Checkpoint
from asr.whisper.early_layers import EarlyLayers

if TYPE_CHECKING:
    from asr.frames.granite.network import Granite

_BINS = 80


def early_encoder(
    checkpoint: Checkpoint | GraniteCheckpoint, depth: int, pace: int, language: str = "en"
) -> EarlyEncoder:
    """Whisper hears the speech at that pace, and Granite's own layers thin it. The weights are read late.

    Granite skips the pauses that its recogniser does in that `language`.
    """
    if isinstance(checkpoint, GraniteCheckpoint):
        network, size = cache(checkpoint.load_network), round(checkpoint.frame_s * RATE)

        def third(window: Window) -> list[Float32]:
            is_heard = heard_frames(Excerpt(window, language), len(window.samples) // size, size)
            states = cast("Granite", network()).third_states(heard_samples(window.samples, is_heard, size))
            return [spread(states, is_heard)]

        return EarlyEncoder(third, _BINS, pace)
    encode, bins = EarlyLayers(checkpoint, depth, padded=pace == 1), checkpoint.config["num_mel_bins"]
    return EarlyEncoder(lambda window: encode(faster(window.mel_power(bins), pace)), bins, pace)
