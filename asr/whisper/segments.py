"""From a window's slots to segments of about a sentence, with alternatives and times in the source."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.paths import nbest
from asr.records import Alternative, Arc, Seconds, Segment, Word
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.whisper.evidence import Hearing
from asr.whisper.listener import Slot
from asr.whisper.tokens import separator, word_key

_SENTENCE_ENDS = tuple(".?!。？！…।؟")
_SHORTEST_S = 2.0
_LONGEST_S = 15.0
_PAUSE_S = 1.5


def segments_of(
    hearing: Hearing, confidences: Sequence[float], window: Window, settings: Settings
) -> list[Segment]:
    """`confidences` has one entry for each slot that holds a word."""
    places = [place for place, slot in enumerate(hearing.slots) if slot.written]
    if not places:
        return []
    words = [_word(hearing.slots[p], c, window) for p, c in zip(places, confidences, strict=True)]
    cuts = _cuts(words)
    slot_cuts = [0, *(places[cut] for cut in cuts[1:-1]), len(hearing.slots)]
    time_cuts = [-math.inf, *(hearing.slots[cut].start_s for cut in slot_cuts[1:-1]), math.inf]
    segments = []
    for (first, end), slot_span, (from_s, to_s) in zip(
        pairwise(cuts), pairwise(slot_cuts), pairwise(time_cuts), strict=True
    ):
        own, slots = words[first:end], hearing.slots[slice(*slot_span)]
        lattice, space = _sausage(slots), separator(hearing.language)
        text = "".join(slot.written for slot in slots).strip()
        first_pass = (s.written for s in hearing.first_pass if from_s <= (s.start_s + s.end_s) / 2 < to_s)
        best, *others = nbest(lattice, settings.nbest)
        segments.append(
            Segment(
                channel=window.channel,
                start_s=own[0].start_s,
                end_s=own[-1].end_s,
                text=text,
                confidence=float(np.mean([word.confidence for word in own])),
                snr_db=hearing.snr_db(slots[0].start_s, slots[-1].end_s),
                passes=hearing.passes,
                first_pass_text="".join(first_pass).strip() if hearing.passes > 1 else text,
                words=tuple(own),
                alternatives=(
                    Alternative(text, best.posterior),
                    *_distinct(
                        text, [Alternative(space.join(other.words), other.posterior) for other in others]
                    ),
                ),
                arcs=_arcs(lattice, window) if settings.lattices else (),
            )
        )
    return segments


def _word(slot: Slot, confidence: float, window: Window) -> Word:
    return Word(slot.written.strip(), *window.source_span(slot.start_s, slot.end_s), confidence, slot.rivals)


def _cuts(words: Sequence[Word]) -> list[int]:
    """Cut at long pauses and sentence ends, then halve what is still long at its widest pause."""
    cuts = [0]
    for index, (before, word) in enumerate(pairwise(words), 1):
        is_sentence = before.word.rstrip("\"'”’)").endswith(_SENTENCE_ENDS)
        long_enough = before.end_s - words[cuts[-1]].start_s >= _SHORTEST_S
        if word.start_s - before.end_s >= _PAUSE_S or (is_sentence and long_enough):
            cuts.append(index)

    def halved(first: int, end: int) -> list[int]:
        if end - first < 4 or words[end - 1].end_s - words[first].start_s <= _LONGEST_S:
            return [first]
        middle = range(first + (end - first) // 4, end - (end - first) // 4)
        cut = max(middle, key=lambda index: _pause_before(words, index))
        return halved(first, cut) + halved(cut, end)

    return [*(cut for span in pairwise([*cuts, len(words)]) for cut in halved(*span)), len(words)]


def _pause_before(words: Sequence[Word], index: int) -> Seconds:
    return words[index].start_s - words[index - 1].end_s


def _sausage(slots: Sequence[Slot]) -> Lattice:
    rows = [
        (place, *rival, slot.start_s, slot.end_s) for place, slot in enumerate(slots) for rival in slot.rivals
    ]
    places, words, posteriors, starts_s, ends_s = zip(*rows, strict=True)
    sources, scores = np.array(places, np.int32), np.log(posteriors)
    return Lattice(sources, sources + 1, words, np.array(starts_s), np.array(ends_s), scores, 0 * scores)


def _distinct(text: str, alternatives: Sequence[Alternative]) -> list[Alternative]:
    """Those that differ in more than case and punctuation."""
    seen = {tuple(map(word_key, text.split())): Alternative(NO_WORD, 0.0)}
    for alternative in alternatives:
        seen.setdefault(tuple(map(word_key, alternative.text.split())), alternative)
    return list(seen.values())[1:]


def _arcs(lattice: Lattice, window: Window) -> tuple[Arc, ...]:
    columns = (
        lattice.sources.tolist(),
        lattice.words,
        lattice.starts_s,
        lattice.ends_s,
        lattice.acoustic.tolist(),
    )
    return tuple(
        Arc(source, source + 1, word, *window.source_span(start_s, end_s), score, 0.0, math.exp(score))
        for source, word, start_s, end_s, score in zip(*columns, strict=True)
    )
