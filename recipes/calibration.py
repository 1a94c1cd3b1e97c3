"""Words with their evidence and whether they are right, for the calibrators' recipes."""

import re
from collections.abc import Iterator, Sequence

from asr.recogniser.decoding import Decoding
from asr.settings import Settings
from asr.training.calibration import Sample, labelled_sample
from asr.transcriber import Transcriber
from benchmarks.cache import cached
from benchmarks.corpus import Reference
from benchmarks.scores import opening_text, respelled
from benchmarks.systems import fingerprint, recording


def usually_spelt(text: str) -> str:
    """Or a model would learn that "okay" and "all right" are wrong."""
    return re.sub(r"(?i)\balright\b", "all right", respelled(text))


def decoded(transcriber: Transcriber, speech: Sequence[Reference]) -> Iterator[tuple[list[Decoding], str]]:
    """The windows of each recording that has any, and what is said in them."""
    outcomes = transcriber.decode(recording(each.path, each.language) for each in speech)
    for each, (_, transcript, decodings) in zip(speech, outcomes, strict=True):
        if isinstance(transcript, Exception):
            raise transcript
        if decodings:
            said = usually_spelt(each.text)
            yield decodings, opening_text(said, [transcript.text]) if each.is_opening else said


def samples_of(settings: Settings, speech: Sequence[Reference]) -> list[Sample]:
    return _samples(settings, fingerprint(settings), speech) if speech else []


@cached
def _samples(settings: Settings, _fingerprint: str, speech: Sequence[Reference]) -> list[Sample]:
    transcriber = Transcriber(settings)
    origin = transcriber.checkpoints[:1], transcriber.engine
    return [labelled_sample(*each, *origin) for each in decoded(transcriber, speech)]
