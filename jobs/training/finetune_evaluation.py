"""How a model does on the held-out clips, run as a job would run it."""

from collections.abc import Sequence
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import soundfile
from threadpoolctl import threadpool_limits

from asr.audio import SAMPLE_RATE
from asr.records import Recording
from asr.scoring import count_errors, normalise
from asr.settings import Settings
from asr.training.calibration import Sample, labelled_sample
from asr.training.finetune.clips import JoinedClips
from asr.transcriber import Transcriber


class HeldOutScores(NamedTuple):
    """The counts have an entry for each utterance."""

    words: list[int]
    errors: list[int]
    samples: list[Sample]


def evaluate(model: str, utterances: Sequence[JoinedClips], folder: Path) -> HeldOutScores:
    """`folder` has the clips' files."""
    transcriber, result = Transcriber(Settings(model=model)), HeldOutScores([], [], [])
    recordings = (
        Recording("held-out.wav", partial(_wave, each, folder), each.language) for each in utterances
    )
    with threadpool_limits(1):
        for each, (_, transcript, decodings) in zip(utterances, transcriber.decode(recordings), strict=True):
            if isinstance(transcript, Exception):
                raise transcript
            counts = count_errors(*(normalise(text, each.language) for text in (each.text, transcript.text)))
            result.words.append(counts.words)
            result.errors.append(counts.errors)
            if decodings:
                origin = transcriber.checkpoints, transcriber.traits.engine
                result.samples.append(labelled_sample(decodings, each.text, *origin))
    return result


def _wave(utterance: JoinedClips, folder: Path) -> BytesIO:
    stream = BytesIO()
    soundfile.write(stream, utterance.samples(folder), SAMPLE_RATE, "FLOAT", format="WAV")
    stream.seek(0)
    return stream
