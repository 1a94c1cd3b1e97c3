"""How a projection's embeddings are clustered. From `python -m recipes speaker-merging`."""

from asr.speakers.clustering import Tuning
from asr.speakers.merging import MergingWeights

WITHOUT_TRAITS = Tuning(
    evidence=0.2,
    adapts=True,
    merging=MergingWeights(0.52, 1.39, -6.92, 13.16, 2.06, -7.84, 2.06, -0.78, -1.22, 0.33, 8.32),
    same_voice=0.76,
)
"""For the projections that release 0.2 fitted."""
WITH_TRAITS = Tuning(
    evidence=0.2,
    adapts=True,
    merging=MergingWeights(
        bias=0.73,
        angle=-5.67,
        short_angle=-7.21,
        whitened_angle=11.61,
        leading_distance=2.36,
        spread=-7.57,
        lesser_length=2.4,
        brevity=0.61,
        lumpiness=-0.47,
        turn_rate=-0.06,
        turn_taking=7.75,
        voice_angle=8.34,
        voice_distance=-3.89,
        channel_distance=0.16,
        turns=0.26,
        room_distance=0.41,
    ),
    linking=MergingWeights(
        bias=4.02,
        angle=-1.17,
        short_angle=-9.55,
        whitened_angle=4.29,
        leading_distance=0.86,
        spread=-1.58,
        lesser_length=1.36,
        brevity=0.53,
        lumpiness=-3.35,
        turn_rate=0.92,
        turn_taking=13.34,
        voice_angle=11.72,
        voice_distance=2.51,
        channel_distance=-0.1,
        turns=1.35,
        crowd=4.2,
        room_distance=-3.11,
    ),
    same_voice=0.81,
)
