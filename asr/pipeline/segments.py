"""From a window's slots to segments, with alternatives and times in the source."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from asr.language.text import separator, word_key
from asr.lattice.consensus import Slot
from asr.lattice.lattice import Lattice
from asr.lattice.paths import nbest, text_posterior
from asr.lattice.posteriors import arc_posteriors, excerpt
from asr.recogniser.consensus import region_spans
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Style
from asr.records import Alternative, Arc, Seconds, Segment, Word
from asr.second_pass.punctuation import ends_sentence
from asr.segmentation.window import Window
from asr.settings import Settings

_STOP_S = 0.5  # in a text without marks, such a pause stands for a full stop


def segments_of(
    decoding: Decoding,
    confidences: Sequence[float],
    settings: Settings,
    style: Style,
    writers: Callable[[Sequence[Slot]], str] | None = None,
) -> list[Segment]:
    """`confidences` has one entry for each slot that holds a word.

    A segment is about a sentence, or for an HMM a region of the window. It keeps its part of a lattice with
    times, and otherwise its stretch of the confusion network.
    """
    window, timed_lattice, spoken = decoding.window, decoding.timed_lattice, decoding.words
    words = [
        Word(
            slot.written.strip(),
            *window.source_span(slot.start_s, slot.end_s),
            confidence,
            _as_written(slot)[: settings.nbest + 1] if timed_lattice else slot.rivals,
        )
        for slot, confidence in zip(spoken, confidences, strict=True)
    ]
    if not words:
        return []
    cuts = _region_cuts(spoken) if timed_lattice else [0, len(words)]
    cuts = [0, *(a + cut for a, b in pairwise(cuts) for cut in sentence_cuts(words[a:b], style)[1:])]
    places = [place for place, slot in enumerate(decoding.slots) if slot.written]
    slot_cuts = [0, *(places[cut] for cut in cuts[1:-1]), len(decoding.slots)]
    time_cuts = [-math.inf, *(spoken[cut].start_s for cut in cuts[1:-1]), math.inf]
    segments = []
    for (first, end), slot_span, span in zip(
        pairwise(cuts), pairwise(slot_cuts), pairwise(time_cuts), strict=True
    ):
        own, slots = words[first:end], decoding.slots[slice(*slot_span)]
        if timed_lattice:
            region = spoken[first].region
            start_s, end_s = _between(spoken, first, -math.inf), _between(spoken, end, math.inf)
            opening_s, closing_s = region_spans(window)[region]
            lattice = excerpt(timed_lattice, max(start_s, opening_s), min(end_s, closing_s))
            first_pass = [s for s in _within(decoding.first_pass, start_s, end_s) if s.region == region]
        else:
            lattice = _sausage(slots)
            first_pass = _within(decoding.first_pass, *span)
        middles_s = [(slot.start_s + slot.end_s) / 2 for slot in spoken[first:end]]
        passes = decoding.passes_between(middles_s[0], middles_s[-1])
        segments.append(
            Segment(
                channel=window.channel,
                start_s=own[0].start_s,
                end_s=own[-1].end_s,
                text=_text(slots),
                confidence=float(np.mean([word.confidence for word in own])),
                snr_db=decoding.snr_db(slots[0].start_s, slots[-1].end_s),
                passes=passes,
                first_pass_text=_text(first_pass if passes > 1 else slots),
                words=tuple(own),
                alternatives=_alternatives(lattice, slots, separator(decoding.language), settings.nbest),
                arcs=stored_arcs(lattice, window) if settings.lattices else (),
                language=decoding.language,
                model=writers(spoken[first:end]) if writers else None,
            )
        )
    return segments


def stored_arcs(lattice: Lattice, window: Window) -> tuple[Arc, ...]:
    """Times are in the source, and scores are scaled, so that they alone give the posteriors."""
    source_span = cache(window.source_span)  # Many arcs share a span.
    spans = np.array(list(map(source_span, lattice.starts_s.tolist(), lattice.ends_s.tolist())))
    numbers = (
        *spans.T,
        lattice.scale * lattice.acoustic,
        lattice.scale * lattice.language,
        arc_posteriors(lattice),
    )
    nodes = lattice.sources.tolist(), lattice.targets.tolist()
    return tuple(map(Arc, *nodes, lattice.words, *(column.tolist() for column in numbers)))


def _text(slots: Sequence[Slot]) -> str:
    return "".join(slot.written for slot in slots).strip()


def _as_written(slot: Slot) -> tuple[Alternative, ...]:
    return slot.rivals[0]._replace(text=slot.written.strip()), *slot.rivals[1:]


def _within(slots: Sequence[Slot], start_s: Seconds, end_s: Seconds) -> list[Slot]:
    return [slot for slot in slots if start_s <= (slot.start_s + slot.end_s) / 2 < end_s]


def _between(words: Sequence[Slot], cut: int, otherwise: Seconds) -> Seconds:
    """The time of a cut between two words of one region."""
    is_inside = 0 < cut < len(words) and words[cut - 1].region == words[cut].region
    return (words[cut - 1].end_s + words[cut].start_s) / 2 if is_inside else otherwise


def _region_cuts(words: Sequence[Slot]) -> list[int]:
    return [0, *(i for i in range(1, len(words)) if words[i].region != words[i - 1].region), len(words)]


def sentence_cuts(words: Sequence[Word], style: Style) -> list[int]:
    """Cut at long pauses and sentence ends, then halve what is still long at its widest pause."""
    cuts = [0]
    for index, (before, word) in enumerate(pairwise(words), 1):
        is_sentence = ends_sentence(before.word) or (
            style.is_plain and word.start_s - before.end_s >= _STOP_S
        )
        long_enough = before.end_s - words[cuts[-1]].start_s >= style.shortest_s
        if word.start_s - before.end_s >= style.pause_s or (is_sentence and long_enough):
            cuts.append(index)

    def halved(first: int, end: int) -> list[int]:
        if end - first < 4 or words[end - 1].end_s - words[first].start_s <= style.longest_s:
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


def _alternatives(lattice: Lattice, slots: Sequence[Slot], space: str, count: int) -> tuple[Alternative, ...]:
    """The slots' own text, then the likeliest of those that differ in more than case and punctuation."""
    own = [slot.rivals[0].text for slot in slots if slot.written]
    found = sorted(nbest(lattice, count), key=lambda other: -other.posterior)
    posterior = next((each.posterior for each in found if list(each.words) == own), None)
    distinct = {
        tuple(map(word_key, own)): Alternative(_text(slots), posterior or text_posterior(lattice, own))
    }
    for other in found:
        distinct.setdefault(
            tuple(map(word_key, other.words)), Alternative(space.join(other.words), other.posterior)
        )
    return tuple(distinct.values())[:count]
