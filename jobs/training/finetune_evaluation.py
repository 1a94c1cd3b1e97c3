"""How a model does on the held-out clips, run as a job would run it."""

from collections.abc import Sequence
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from threadpoolctl import threadpool_limits

from asr.audio import SAMPLE_RATE
from asr.confidence.calibrator import Calibrator
from asr.records import Recording
from asr.scoring import align, normalise, respelled
from asr.settings import Settings
from asr.training.calibration import Sample, labelled_sample
from asr.training.finetune.clips import Clip, JoinedClips
from asr.transcriber import Transcriber


class HeldOutScores(NamedTuple):
    """`words` and `errors` are counts for each utterance."""

    words: list[int]
    errors: list[int]
    snrs_db: list[float]
    """Of each window."""
    samples: list[Sample]
    calibrator: Calibrator | None
    """The first recogniser's. Like the samples, it is of the main language."""


def evaluate(
    model: str, utterances: Sequence[JoinedClips], folder: Path, language: str, noise: Sequence[Clip] = ()
) -> HeldOutScores:
    """`folder` has the clips' files. They are heard in the murmur of any `noise`."""
    transcriber = Transcriber(Settings(model=model))
    result = HeldOutScores([], [], [], [], transcriber.calibrator(language))
    recordings = (
        Recording("held-out.wav", partial(_wave, each, folder, noise, seed), each.language)
        for seed, each in enumerate(utterances)
    )
    with threadpool_limits(1):
        for each, (_, transcript, decodings) in zip(utterances, transcriber.decode(recordings), strict=True):
            if isinstance(transcript, Exception):
                raise transcript
            words, errors = labelled_errors(each, transcript.text)
            result.words.append(words)
            result.errors.append(errors)
            result.snrs_db.extend(decoding.snr_db() for decoding in decodings)
            if decodings and each.language == language and not any(clip.unchecked for clip in each.clips):
                origin = transcriber.fitted_for(each.language)
                result.samples.append(labelled_sample(decodings, respelled(each.text), *origin))
    return result


def labelled_errors(utterance: JoinedClips, text: str) -> tuple[int, int]:
    """The words that are labels, and the errors of `text` in and beside them."""
    said = [
        (word, is_label)
        for part, is_label in utterance.parts()
        for word in normalise(respelled(part), utterance.language)
    ]
    steps = align([word for word, _ in said], normalise(respelled(text), utterance.language))
    is_label = np.array([False, *(is_label for _, is_label in said), False]) if said else np.ones(2, bool)
    reached = np.cumsum(steps.reference >= 0)
    counts = is_label[reached] | ((steps.reference < 0) & is_label[reached + 1])
    return sum(is_label for _, is_label in said), int(np.sum(counts & ~steps.correct))


def _wave(utterance: JoinedClips, folder: Path, noise: Sequence[Clip], seed: int) -> BytesIO:
    stream = BytesIO()
    soundfile.write(stream, utterance.samples(folder, noise, seed), SAMPLE_RATE, "FLOAT", format="WAV")
    stream.seek(0)
    return stream
