"""Which stretches of a window are decoded again, and those stretches packed into one excerpt."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from asr.audio import SAMPLE_RATE
from asr.features.mel import FRAME_S, HOP
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Span
from asr.recogniser.excerpt import Excerpt
from asr.records import Seconds
from asr.second_pass.punctuation import ends_sentence
from asr.segmentation.window import Region, Window
from asr.support.arrays import Float64
from asr.support.masks import true_runs

_PAUSE_S = 0.6  # within a sentence; a model that gets a fragment errs more than a smaller one with all of it
_CONTEXT_S = 1.0  # a word that is nearer to a cut in running speech cannot be mended
_ROUGH_CUT_S = 1.0  # what a cut in running speech counts for, so that a sentence's end nearby is preferred
_PADDING_S = 3.0  # the audio that costs as much as starting a pass at all
_SHORTEST_S = 0.2
_WHOLE_SHARE = 0.85  # beyond this, cuts lose more context than they save time


def choose_spans(
    words: Sequence[Slot], gains: Float64, duration_s: Seconds, *, price: float, budget: float
) -> list[Span]:
    """The spans, in order, that are worth at least `price` a second, and fill at most the share `budget`.

    `gains` has the errors that decoding each word again is expected to remove. Of all stretches between
    two words' boundaries, the one that adds most gain for its added seconds is taken, again and again.
    """
    if not words:
        return []
    cuts_s, is_rough = _cuts(words, duration_s)
    context_s = _CONTEXT_S * is_rough
    # A stretch from cut i to cut j can mend the words from firsts[i] up to ends[j].
    firsts = np.searchsorted(cuts_s, cuts_s + context_s)
    ends = np.searchsorted(cuts_s, cuts_s - context_s, side="right") - 1
    firsts, ends = firsts.clip(max=len(words)), ends.clip(min=0)
    left, lengths_s, taken = gains.astype(float), np.diff(cuts_s), np.zeros(len(words), bool)
    while True:
        gain, seconds = (np.concatenate([[0], np.cumsum(each)]) for each in (left, lengths_s * ~taken))
        added_s = seconds[None] - seconds[:, None]
        is_new_cut = is_rough & ~np.append(taken, False) & ~np.append(False, taken)
        cost_s = added_s.clip(min=0) + _ROUGH_CUT_S * np.add.outer(1.0 * is_new_cut, is_new_cut) + FRAME_S
        yields = (gain[ends][None] - gain[firsts][:, None]) / cost_s
        yields[added_s + lengths_s[taken].sum() > budget * duration_s + 1e-9] = 0
        first, end = np.unravel_index(yields.argmax(), yields.shape)
        if yields[first, end] <= price:
            break
        taken[first:end], left[firsts[first] : ends[end]] = True, 0
    spent_s = lengths_s[taken].sum()
    if spent_s < _SHORTEST_S or gains.sum() - left.sum() < price * (spent_s + _PADDING_S):
        return []
    if budget == 1 and spent_s > _WHOLE_SHARE * duration_s:
        return [Span(0.0, duration_s)]
    edges = true_runs(taken)
    return [Span(*cuts_s[pair].tolist(), *is_rough[pair].tolist()) for pair in edges]


def _cuts(words: Sequence[Slot], duration_s: Seconds) -> tuple[Float64, np.ndarray]:
    """The frame boundary before each word and after the last, and whether it lies in running speech."""
    ends_s, starts_s = np.array([w.end_s for w in words[:-1]]), np.array([w.start_s for w in words[1:]])
    between_s = np.round((ends_s + starts_s) / 2 / FRAME_S) * FRAME_S
    cuts_s = np.maximum.accumulate(np.concatenate([[0], between_s.clip(0, duration_s), [duration_s]]))
    runs_on = np.array([not ends_sentence(word.written) for word in words[:-1]], bool)
    return cuts_s, np.concatenate([[False], runs_on & (starts_s - ends_s < _PAUSE_S), [False]])


def packed(excerpt: Excerpt, spans: Sequence[Span]) -> Excerpt:
    """The spans of a whole window's excerpt end to end, so that they share one padding and one search.

    Only spans of one window are packed together: its text must not depend on any other.
    """
    window = excerpt.window
    if _is_whole(spans, window):
        return excerpt
    frames = np.concatenate([np.arange(*_frames(span)) for span in spans])
    frames = frames[frames < len(window.samples) // HOP]
    samples = window.samples[(HOP * frames[:, None] + np.arange(HOP)).ravel()]
    speech = np.flatnonzero(np.diff(window.is_speech[frames], prepend=False, append=False)) * FRAME_S
    short = Window(
        samples, window.channel, _regions(spans), tuple(zip(speech[::2], speech[1::2], strict=True))
    )
    frames = np.pad(frames, (0, len(short.is_speech) - len(frames)), "edge")
    views = (
        replace(
            view,
            gain=None if view.gain is None else view.gain[frames],
            adapted=view.adapted and view.adapted.of_frames(frames),
            tap=None,
            encodings={},
        )
        for view in excerpt.views
    )
    return replace(excerpt, window=short, views=tuple(views))


def unpacked(slots: Sequence[Slot], excerpt: Excerpt, window: Window) -> list[Slot]:
    """The slots of an excerpt that was packed from `window`, with their times in that window."""
    if excerpt.window is window:
        return list(slots)
    splices_s, moved = [region.offset / SAMPLE_RATE for region in window.regions[1:]], []
    for slot in slots:
        start_s, end_s = excerpt.window.source_span(slot.start_s, slot.end_s)
        moved.append(
            replace(slot, start_s=start_s, end_s=end_s, region=bisect(splices_s, (start_s + end_s) / 2))
        )
    return moved


def _is_whole(spans: Sequence[Span], window: Window) -> bool:
    return spans[0].start_s == 0 and spans[0].end_s >= window.duration_s


def _frames(span: Span) -> tuple[int, int]:
    return round(span.start_s / FRAME_S), round(span.end_s / FRAME_S)


def _regions(spans: Sequence[Span]) -> tuple[Region, ...]:
    bounds = list(map(_frames, spans))
    offsets = accumulate((end - first for first, end in bounds), initial=0)
    return tuple(
        Region(HOP * offset, HOP * first) for offset, (first, _) in zip(offsets, bounds, strict=False)
    )
