import numpy as np

from asr.frames.networks.transducer import join, predict, start
from asr.frames.parakeet.checkpoint import ParakeetCheckpoint
from asr.frames.wav2vec2.checkpoint import Wav2Vec2Checkpoint
from asr.whisper.checkpoint import model_type


def find_checkpoint(name, language="auto", download=True):
    """A frame model of either kind."""
    kind = Wav2Vec2Checkpoint if model_type(name) == "wav2vec2" else ParakeetCheckpoint
    return kind.find(name, language, download=download)


def greedy_tokens(net, frames):
    """The likeliest token and duration at each step, without the blanks."""
    (prediction, state), count = start(net), len(net.embeddings)
    tokens, frame, written = [], 0, 0
    while frame < len(frames):
        scores = join(net, frames[frame], prediction)[0]
        token, step = scores[:count].argmax(), net.durations[scores[count:].argmax()]
        written += 1
        if token != net.blank:
            tokens.append(int(token))
            prediction, state = predict(net, np.full(1, token, np.int32), state)
        if step or token == net.blank or written == net.max_symbols:
            frame, written = frame + max(step, 1), 0
    return tokens
