"""Reads SRT, WebVTT and plain text as people and subtitle editors save them."""

import html
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from asr.errors import InputError
from asr.language.writing import spaces_before
from asr.records import Seconds
from jobs.review.edits import tidied

SUBTITLE_EXTENSIONS = (".srt", ".vtt")

_TIME = r"(?:(\d+):)?(\d\d?):(\d\d?)(?:[.,](\d{1,6}))?"
_TIMING = re.compile(rf"\s*{_TIME}\s*(?:-+|[–—])>\s*{_TIME}(?:\s.*)?")
_BROKEN_TIMING = re.compile(r"\s*-?\d+:\d.*(?:->|\d:\d\d[.,]\d).*|.*-->\s*\d+:\d.*")
_SRT_MARKUP = re.compile(r"</?(?:[biu]|font)\b[^<>]*>|\{\\[^{}]*\}", re.IGNORECASE)
_VTT_MARKUP = re.compile(r"</?(?:[biucv]|lang|ruby|rt|font|\d[\d:.]+)\b[^<>]*>")
_VTT_ASIDE = re.compile(r"(NOTE|STYLE|REGION)\b")
_VOICE = re.compile(r"<v(?: Channel |\.channel)(\d+)(?: [^<>]*)?>")
_CHANNEL = re.compile(r"\[(\d+)\]\s*")
_WORD_JOINER = "\u2060"


class Line(NamedTuple):
    """A cue, or a line of plain text, which has no `span`."""

    channel: int
    text: str
    span: tuple[Seconds, Seconds] | None = None


def parse_lines(text: str, name: str, *, is_split: bool) -> list[Line]:
    """Where channels were transcribed apart, a line without a label has that of the one before."""
    rows = text.split("\n")
    is_vtt = text.lstrip().startswith("WEBVTT") or name.lower().endswith(".vtt")
    if is_vtt or name.lower().endswith(SUBTITLE_EXTENSIONS) or any(map(_TIMING.fullmatch, rows)):
        lines = list(_cues(rows, name, is_vtt))
    else:
        lines = [Line(0, tidied(row)) for row in rows if row.strip()]
    if not lines:
        raise InputError(
            f"{name}: it holds no text, or no cue with times such as 00:00:01,000 --> 00:00:02,500"
        )
    if not is_split:
        return lines
    if not any(_CHANNEL.match(line.text) for line in lines):
        raise InputError(
            f"{name}: the recording's channels are apart, so lines must start with [0], [1] and so on"
        )
    labelled, channel = [], 0
    for line in lines:
        if label := _CHANNEL.match(line.text):
            channel = int(label[1])
        labelled.append(line._replace(channel=channel, text=line.text[label.end() if label else 0 :]))
    return labelled


def without_speakers(lines: Iterable[Line], speakers: Collection[str]) -> list[Line]:
    """Without the `Name: ` that an export puts before the words of one of `speakers`."""
    label = re.compile(rf"(?:{'|'.join(map(re.escape, sorted(speakers, key=len, reverse=True)))}):\s*")
    found = ((line, label.match(line.text) if speakers else None) for line in lines)
    return [line._replace(text=line.text[name.end() :]) if name else line for line, name in found]


def _cues(rows: list[str], name: str, is_vtt: bool) -> Iterator[Line]:
    timings = {}
    for number, row in enumerate(rows):
        if timing := _TIMING.fullmatch(row):
            timings[number] = _seconds(*timing.groups()[:4]), _seconds(*timing.groups()[4:])
            if timings[number][1] < timings[number][0]:
                raise InputError(f"{name}, line {number + 1}: the cue ends before it starts")
        elif _BROKEN_TIMING.fullmatch(row):
            raise InputError(f"{name}, line {number + 1}: times must look like 00:00:01,000 --> 00:00:02,500")
    for number, following in pairwise([*timings, len(rows)]):
        body = [row.strip() for row in rows[number + 1 : following]]
        # What stands right above the next times, and is set off or a number, names that cue.
        if following < len(rows) and body and (body[-1].isdecimal() or (is_vtt and "" in body)):
            body.pop()
        paragraphs = "\n".join(body).split("\n\n")
        kept = [
            each
            for n, each in enumerate(paragraphs)
            if not (is_vtt and n and _VTT_ASIDE.match(each.lstrip()))
        ]
        parts = [_plain(row, is_vtt) for paragraph in kept for row in paragraph.split("\n") if row]
        yield Line(0, tidied("".join(map(str.__add__, spaces_before(parts), parts))), timings[number])


def _plain(row: str, is_vtt: bool) -> str:
    if is_vtt:
        return html.unescape(_VTT_MARKUP.sub("", _VOICE.sub(r"[\1] ", row)))
    return _SRT_MARKUP.sub("", row).replace(_WORD_JOINER, "")


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> Seconds:
    return int(hours or 0) * 3600 + int(minutes) * 60 + float(f"{seconds}.{fraction or 0}")
