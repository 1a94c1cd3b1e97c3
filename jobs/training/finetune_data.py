"""Turning recordings and their transcripts into clips. Each recording is done once, however often it runs."""

import hashlib
import json
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from asr.audio import AudioReader
from asr.errors import AudioError, InputError
from asr.pipeline.aligning.transcript import aligned
from asr.recogniser.description import ModelInfo
from asr.records import Recording, Transcript
from asr.settings import Settings
from asr.training.finetune.clips import Clip, duration_s, write_clips
from asr.training.finetune.phrases import (
    LONGEST_S,
    Phrase,
    aligned_phrases,
    confident_phrases,
    count_units,
    spoken_text,
)
from asr.training.finetune.recipe import VOTE
from asr.transcriber import Transcriber
from jobs.execution.typed import typed_texts
from jobs.review.importing.edited_files import lines_of_text
from jobs.spec.presets import expanded
from jobs.storage import store_for
from jobs.storage.excerpts import file_of
from jobs.training.finetune_sources import Supervision
from jobs.training.reading import opened, recording_at

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_LEAST_READ_WORDS = 5000  # a short budget does not end the reading before this
_LEAST_MATCHING_SHARE = 0.2


class _Prepared(NamedTuple):
    clips: list[Clip]
    words: int
    language: str | None
    spent_s: float


@dataclass
class Data:
    """`recordings` has the clips of each. `words` counts the transcripts that were read, matching or not."""

    recordings: list[list[Clip]] = field(default_factory=list)
    words: int = 0
    matching_words: int = 0
    languages: set[str] = field(default_factory=set)
    unread: int = 0
    teacher: str | None = None
    faults: list[str] = field(default_factory=list)

    @property
    def mismatches(self) -> bool:
        return self.matching_words < _LEAST_MATCHING_SHARE * self.words


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps([FORMAT_VERSION, *parts]).encode()).hexdigest()[:20]


def write_json(path: Path, value: object) -> None:
    """Atomically."""
    draft = path.with_suffix(".draft")
    draft.write_text(json.dumps(value, indent=1))
    draft.replace(path)


def teacher_keys(teacher: str) -> dict[str, Any]:
    """Of its settings."""
    if teacher == VOTE:
        return {key: value for key, value in expanded({"preset": VOTE}).items() if key != "preset"}
    return {"model": teacher, "second_pass": "off"}


def prepare_data(
    supervisions: Sequence[Supervision], model: ModelInfo, language: str, folder: Path, budget_s: float
) -> Data:
    """Reading ends once it has taken `budget_s`: by then there is more than that time can train on."""

    @cache
    def load(teacher: str | None) -> Transcriber:
        quickest: dict[str, Any] = {"model": model.pinned, "second_pass": "off", "beam": 1, "nbest": 1}
        keys = teacher_keys(teacher) if teacher else quickest
        return Transcriber(Settings(**keys, language=language, channels="mix"))

    data, spent_s = Data(), 0.0
    for number, each in enumerate(supervisions, 1):
        if spent_s > budget_s and data.words >= _LEAST_READ_WORDS:
            data.unread = len(supervisions) - number + 1
            break
        try:
            if not (stored := store_for(each.uri).stat(file_of(each.uri))):
                raise AudioError(f"{each.uri}: no such file")
            if each.version not in (None, stored.version):
                raise AudioError(f"{each.uri}: the audio has changed since it was corrected")
            path = (
                folder
                / f"{digest(each.key, stored.version, model.checkpoint or model.fingerprint, language)}.json"
            )
            if not path.exists():
                write_json(path, _prepare(each, model, load, path.with_suffix(".samples")))
        except (AudioError, OSError) as error:
            data.faults.append(f"{each.origin}: {error}")
            continue
        prepared = _read(path)
        matching = min(sum(count_units(clip.text) for clip in prepared.clips), prepared.words)
        logger.info(
            "%d of %d, %s: %d of %d words match, in %.1f min",
            *(number, len(supervisions), each.uri, matching, prepared.words, duration_s(prepared.clips) / 60),
        )
        if prepared.clips:
            data.recordings.append(prepared.clips)
            data.teacher = each.teacher or data.teacher
        data.words, data.matching_words = data.words + prepared.words, data.matching_words + matching
        data.languages.update(filter(None, [prepared.language]))
        spent_s += prepared.spent_s
    return data


def _prepare(
    each: Supervision, model: ModelInfo, load: Callable[[str | None], Transcriber], path: Path
) -> _Prepared:
    started, language, handling = time.monotonic(), each.language, each.handling
    if unknown := sorted({phrase.language for phrase in each.phrases} - set(model.languages)):
        raise AudioError(f"{each.uri}: {model.label} does not know the language {unknown[0]}")
    phrases = [phrase for phrase in each.phrases if phrase.end_s - phrase.start_s <= LONGEST_S]
    source = recording_at(each.uri, language)
    with source.open() as stream, threadpool_limits(1):
        recording = replace(source, open=lambda: nullcontext(stream))  # It is fetched only once.
        if each.text or each.teacher:
            first_pass, is_matching = _first_pass(load(each.teacher), recording, each.text)
            for warning in first_pass.warnings:
                if not warning.startswith("confidences"):
                    logger.warning("%s: %s", each.uri, warning)
            if source.span:  # Its words have the file's times.
                first_pass = replace(first_pass, duration_s=source.span[0] + first_pass.duration_s)
            phrases = (
                (confident_phrases if each.teacher else aligned_phrases)(first_pass) if is_matching else []
            )
            phrases = [phrase for phrase in phrases if phrase.language in model.languages]
            language, handling = first_pass.language, handling._replace(warnings=first_pass.warnings)
            stream.seek(0)
        with opened(recording, handling=handling) as audio:
            clips = write_clips(audio.blocks(), [_on_clock(phrase, audio) for phrase in phrases], path)
    words = count_units(spoken_text(each.text)) + sum(
        count_units(phrase.text) for phrase in (phrases if each.teacher else each.phrases)
    )
    return _Prepared(clips, words, language, time.monotonic() - started)


def _first_pass(transcriber: Transcriber, recording: Recording, text: str) -> tuple[Transcript, bool]:
    """With the words of any `text`, as `rehear align` gives them times, and whether that is of this audio."""
    ((_, heard),) = transcriber.transcribe([recording])
    if isinstance(heard, Exception):
        raise heard
    if not text:
        return heard, True
    texts = typed_texts(lines_of_text(text, recording.name), heard)
    try:
        return aligned(recording, texts, heard, Settings(channels="mix")), True
    except AudioError:
        raise
    except InputError as error:
        logger.warning("%s", error)
        return heard, False


def _on_clock(phrase: Phrase, audio: AudioReader) -> Phrase:
    """Its times in the reader's blocks, which may be of a part of the file."""
    start_s, end_s = (max(time_s - audio.start_s, 0) / audio.speed for time_s in phrase[:2])
    return phrase._replace(start_s=start_s, end_s=end_s)


def _read(path: Path) -> _Prepared:
    try:
        clips, *rest = json.loads(path.read_bytes())
        return _Prepared([Clip(*clip) for clip in clips], *rest)
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged: delete it, and its recording is read again") from error
