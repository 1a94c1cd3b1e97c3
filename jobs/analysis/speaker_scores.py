"""Scores a transcript's speakers against the references that its manifest row has."""

import json
import os

from asr.errors import InputError
from asr.records import Transcript
from asr.scoring.speakers import (
    SpeakerErrors,
    Turn,
    speakers_by_text,
    speakers_by_time,
    time_errors,
    word_errors,
)
from asr.support.textfile import decode_text
from jobs.analysis.rttm import parse_rttm, speaker_turns
from jobs.planning.manifest import ManifestRow
from jobs.planning.manifest.row import resolve_path
from jobs.storage import store_for


def score_speakers(row: ManifestRow, manifest: str, transcript: Transcript, language: str) -> SpeakerErrors:
    """Against the row's `rttm` or an RTTM file beside the audio, and the text in its `turns`."""
    words = [word for segment in transcript.segments for word in segment.words]
    labels = [(segment.channel, segment.speaker) for segment in transcript.segments for _ in segment.words]
    errors, true = SpeakerErrors(), None
    if (timed := _timed_turns(row, row.cell("rttm"), manifest)) is not None:
        errors = time_errors(timed, [Turn(*turn) for turn in speaker_turns(transcript)])
        true = speakers_by_time(timed, [(word.start_s + word.end_s) / 2 for word in words])
    if (turns := row.cell("turns") or "").startswith("["):
        said = _said(turns, f"{manifest}, line {row.line}")
        return errors + word_errors(speakers_by_text(said, [word.word for word in words], language), labels)
    return errors if true is None else errors + word_errors(true, labels)


def speaker_figures(errors: SpeakerErrors) -> dict[str, float | None]:
    """Those for which there was a reference."""
    figures = {"wrong_speaker": errors.wrong_speaker} if errors.words else {}
    if errors.speech_s:
        parts = {
            "missed": errors.missed_s,
            "false_alarm": errors.false_alarm_s,
            "confusion": errors.confused_s,
        }
        figures |= {"der": errors.der} | {
            f"der_{name}": part / errors.speech_s for name, part in parts.items()
        }
    return figures


def _timed_turns(row: ManifestRow, named: str | None, manifest: str) -> list[Turn] | None:
    stem = os.path.splitext(row.uri)[0]
    try:
        uri = resolve_path(named, manifest) if named else f"{stem}.rttm"
    except ValueError as error:
        raise InputError(f"{manifest}, line {row.line}: {error}") from error
    if not store_for(uri).stat(uri):
        if named:
            raise InputError(f"{manifest}, line {row.line}: there is no file {uri}")
        return None
    text = decode_text(store_for(uri).read(uri), uri)
    return [Turn(*turn) for turn in parse_rttm(text, uri, os.path.basename(stem))]


def _said(cell: str, origin: str) -> list[tuple[str, str]]:
    try:
        turns = json.loads(cell)
        if not all(isinstance(turn, list) and isinstance(turn[-1], str) for turn in turns):
            raise ValueError
        return [(str(speaker), text) for speaker, text in turns]
    except (ValueError, IndexError, RecursionError):
        raise InputError(f'{origin}: `turns` must be like [["Ada", "Hello."], ["Bo", "Hi."]]') from None
