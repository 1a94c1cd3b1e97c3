from asr.frames.parakeet.checkpoint import ParakeetCheckpoint
from asr.frames.wav2vec2.checkpoint import Wav2Vec2Checkpoint
from asr.whisper.checkpoint import model_type


def find_checkpoint(name, language="auto", download=True):
    """A frame model of either kind."""
    kind = Wav2Vec2Checkpoint if model_type(name) == "wav2vec2" else ParakeetCheckpoint
    return kind.find(name, language, download=download)
