"""What the registry calls. The calibrators beside it are from `python -m recipes frame-calibrators`."""

from functools import partial

from asr.frames import description
from asr.frames.wav2vec2.checkpoint import Wav2Vec2Checkpoint

ALGORITHM_VERSION = 1

describe = partial(description.describe, Wav2Vec2Checkpoint, ALGORITHM_VERSION)
load = partial(description.load, Wav2Vec2Checkpoint)
