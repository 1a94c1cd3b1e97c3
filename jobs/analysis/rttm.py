"""Who spoke when, in NIST's RTTM format."""

import math
import re
from urllib.parse import quote

from asr.errors import InputError
from asr.records import Seconds, Transcript

_BRIDGED_PAUSE_S = 0.5

SpeakerTurn = tuple[Seconds, Seconds, tuple[int, str]]
"""Its start and end, and whose it is: a channel and a speaker."""


def speaker_turns(transcript: Transcript) -> list[SpeakerTurn]:
    """Runs of one speaker's words without a long pause. Without speakers, each channel has one."""
    turns: list[SpeakerTurn] = []
    latest: dict[int, int] = {}
    for segment in transcript.segments:
        who = segment.channel, segment.speaker or f"S{segment.channel + 1}"
        for word in segment.words:
            last = latest.get(segment.channel)
            if (
                last is not None
                and turns[last][2] == who
                and word.start_s - turns[last][1] <= _BRIDGED_PAUSE_S
            ):
                turns[last] = turns[last][0], max(word.end_s, turns[last][1]), who
            else:
                latest[segment.channel] = len(turns)
                turns.append((word.start_s, word.end_s, who))
    return sorted(turn for turn in turns if turn[1] > turn[0])


def nist_field(text: str) -> str:
    """Without what would part a field or start a comment."""
    return re.sub(r"[\s%;]", lambda found: quote(found[0]), text)


def format_rttm(transcript: Transcript, name: str) -> str:
    return "".join(
        f"SPEAKER {nist_field(name)} {channel + 1} {start_s:.3f} {end_s - start_s:.3f} "
        f"<NA> <NA> {nist_field(speaker)} <NA> <NA>\n"
        for start_s, end_s, (channel, speaker) in speaker_turns(transcript)
    )


def parse_rttm(text: str, location: str, name: str) -> list[tuple[Seconds, Seconds, str]]:
    """The turns of the file's only recording, or of the one called `name`."""
    recordings: dict[str, list[tuple[Seconds, Seconds, str]]] = {}
    for number, fields in enumerate(map(str.split, text.splitlines()), 1):
        if not fields or fields[0].upper() != "SPEAKER":
            continue
        try:
            start_s, length_s, speaker = float(fields[3]), float(fields[4]), fields[7]
        except (ValueError, IndexError):
            start_s = length_s = math.nan
        if not (0 <= start_s < math.inf and 0 <= length_s < math.inf):
            raise InputError(f"{location}, line {number}: a turn needs a start, a duration and a speaker")
        recordings.setdefault(fields[1], []).append((start_s, start_s + length_s, speaker))
    if not recordings and text.strip() and not text.lstrip().startswith(";;"):
        raise InputError(f"{location}: not an RTTM file, as no line begins with SPEAKER")
    if len(recordings) > 1 and nist_field(name) not in recordings:
        raise InputError(f"{location} holds several recordings, and none is called {name}")
    return recordings.get(nist_field(name)) or next(iter(recordings.values()), [])
