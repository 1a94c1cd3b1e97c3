"""A recording's words, shaded by confidence."""

from difflib import SequenceMatcher
from html import escape

from asr.language.writing import has_unspaced_letters, spaces_before
from asr.records import Seconds, Segment, Word
from jobs.analysis.report.playback import Playable, Playback
from jobs.analysis.stored import StoredRecording
from jobs.results.corrected import CorrectedSegment

_MAX_SEGMENTS = 20


def render_recording(recording: StoredRecording, playback: Playback) -> str:
    """Of a long recording, only the least certain segments."""
    row, transcript = recording
    segments, uri = transcript.segments, row["uri"]
    shown = sorted(segments, key=lambda segment: segment.confidence)[:_MAX_SEGMENTS]
    shown.sort(key=lambda segment: (segment.start_s, segment.channel))
    facts = [
        f"confidence {row['confidence'] or 0:.0%}",
        _clock(transcript.duration_s),
        "" if row["snr_db"] is None else f"SNR {row['snr_db']:.0f} dB",
        transcript.language or "",
        ", ".join(f"{each.speaker} {_clock(each.talk_s)}" for each in transcript.speakers),
        f"the {len(shown)} least certain of {len(segments):,} segments" if len(shown) < len(segments) else "",
        *row["warnings"],
    ]
    played = zip(shown, playback.of(row, shown), strict=True)
    is_split = any(segment.channel for segment in segments)
    return (
        f"<article><h3 class=uri>{escape(uri)}</h3>"
        f"<p class=facts>{escape(' · '.join(filter(None, facts)))}</p>"
        f"{''.join(_segment(segment, audio, is_split) for segment, audio in played)}</article>"
    )


def _segment(segment: Segment, audio: Playable | None, is_split: bool) -> str:
    source = f' data-audio="{escape(audio.address)}" data-origin="{audio.origin_s:.3f}"' if audio else ""
    channel = f" [{segment.channel}]" if is_split else ""
    spaces = spaces_before([word.word for word in segment.words], segment.text)
    text = "".join(space + _word(word) for space, word in zip(spaces, segment.words, strict=True))
    speaker = f"<bdi class=speaker>{escape(segment.speaker)}</bdi> " if segment.speaker else ""
    change = ""
    if isinstance(segment, CorrectedSegment):
        difference = _difference(segment.machine_text, segment.text)
        change = f'<p class="change corrected" dir=auto>{difference}</p>'
    elif segment.first_pass_text and segment.first_pass_text != segment.text:
        change = f"<p class=change dir=auto>{_difference(segment.first_pass_text, segment.text)}</p>"
    return (
        f'<div class=segment{source} data-end="{segment.end_s:.2f}">'
        f'<button data-start="{segment.start_s:.2f}" disabled>{_clock(segment.start_s)}{channel}</button>'
        f"<div><p dir=auto>{speaker}{text}</p>{change}</div></div>"
    )


def _word(word: Word) -> str:
    rivals = (f"{text or '(nothing)'} {posterior:.0%}" for text, posterior in word.alternatives)
    hint = "\n".join([f"confidence {word.confidence:.0%}", *rivals])
    return (
        f'<span class=word style="--doubt:{1 - word.confidence:.2f}" data-start="{word.start_s:.2f}" '
        f'title="{escape(hint)}">{escape(word.word)}</span>'
    )


def _difference(before: str, after: str) -> str:
    space = "" if has_unspaced_letters(after) else " "
    old, new = (text.split() if space else list(text) for text in (before, after))
    parts = []
    for kind, old_start, old_end, new_start, new_end in SequenceMatcher(None, old, new).get_opcodes():
        removed, added = (
            escape(space.join(old[old_start:old_end])),
            escape(space.join(new[new_start:new_end])),
        )
        if kind == "equal":
            parts.append(added)
        else:
            parts += [f"<{tag}>{text}</{tag}>" for tag, text in (("del", removed), ("ins", added)) if text]
    return space.join(parts)


def _clock(seconds: Seconds) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
