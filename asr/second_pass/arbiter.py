"""The vote of two systems that are about as good. A logistic model weighs them wherever their words differ.

It is fixed and reads no calibrator. `python -m recipes arbiter` fits it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from scipy.special import expit, logit

from asr.language.text import word_key
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding, Span
from asr.recogniser.excerpt import Excerpt
from asr.records import Alternative, Seconds
from asr.second_pass.differences import Stretch, stretches
from asr.second_pass.gate import lacks_marks
from asr.second_pass.punctuation import Choice, rewritten, written_forms
from asr.second_pass.vote import in_order
from asr.second_pass.word_errors import error_probabilities
from asr.support.arrays import Float64

Judge = Callable[[Excerpt, Sequence[Slot], range, Sequence[str]], float]
"""The first model's `Recogniser.lead`."""

WEIGHTS = np.array([0.97, 0.49, -0.13, 0.83, 0.43, -0.25, -0.42])
"""For 1, each side's doubt, the second's lead in `_worth` and by the `Judge`, and empty sides."""
VIEW_WEIGHTS = np.array([-0.08, 0.4, -0.28, 1.07, 0.45, 0.1, 0.06])
"""The same for a further view by the first model."""
_VIEW_NAMES = {"agreement": "view_agreement", "second_doubt": "view_doubt"}
_POOLED = ("log_rival_mass", "middle_entropy")
_WORTH = (-3.0, 3.0)
_LEAST_POSTERIOR = 1e-3
_NOTHING = Slot("", (Alternative("", 1.0),))


def arbitrated(first: Decoding, second: Sequence[Slot], spans: Sequence[Span], lead: Judge) -> list[Slot]:
    """`second` is what the other model made of the spans. Each word's evidence tells how the two agreed."""
    found = compared(first, second, spans)
    return _chosen(found, choice_features(found, first.excerpt, lead) @ WEIGHTS, lacks_marks(first.words))


def arbitrated_views(
    first: Decoding, second: Sequence[Slot], spans: Sequence[Span], lead: Judge
) -> list[Slot]:
    """`second` is what the same model made of the last of `first.views`."""
    found = [_pooled(each, 1 / len(first.views)) for each in compared(first, second, spans)]
    odds = choice_features(found, first.excerpt, lead) @ VIEW_WEIGHTS
    return [
        replace(slot, evidence={_VIEW_NAMES.get(name, name): each for name, each in slot.evidence.items()})
        for slot in _chosen(found, odds, borrows_style=False)
    ]


def _pooled(stretch: Stretch, share: float) -> Stretch:
    """Each word gets the mean evidence of all views, of which the second side has a `share`."""

    def pooled(word: Slot, others: Sequence[Slot], weight: float) -> Slot:
        own, means = word.evidence, {}
        for name in own.keys() & _POOLED:
            theirs = sum(each.evidence[name] for each in others) / len(others) if others else own[name]
            if name == "log_rival_mass" and not stretch.agrees:
                theirs = 0.0
            means[name] = own[name] + weight * (theirs - own[name])
        return _with(word, **means)

    one, other, agrees = stretch
    return Stretch([pooled(w, other, share) for w in one], [pooled(w, one, 1 - share) for w in other], agrees)


def _chosen(found: Sequence[Stretch], odds: Float64, borrows_style: bool) -> list[Slot]:
    chances, choices = iter(expit(odds).tolist()), list[Choice]()
    for stretch in found:
        if stretch.agrees:
            choices += _agreed(stretch, borrows_style)
        else:
            choices += _decided(stretch, next(chances), borrows_style)
    return in_order(written_forms(choices))


def compared(first: Decoding, second: Sequence[Slot], spans: Sequence[Span]) -> list[Stretch]:
    """Outside the spans, and at their rough edges, the first model's words stand alone."""
    firsts, seconds = _rated(first.slots, "first_doubt"), _rated(second, "second_doubt")
    found, done = [], 0
    for span in spans:
        start, end = (sum(_middle_s(word) < edge_s for word in firsts) for edge_s in span[:2])
        heard = [word for word in seconds if span.start_s <= _middle_s(word) < span.end_s]
        own = list(stretches(firsts[start:end], heard, first.language))
        for place, is_rough in ((0, span.starts_roughly), (-1, span.ends_roughly)):
            if own and is_rough and not own[place].agrees:
                own[place] = Stretch(own[place].first, (), agrees=True)
        found += [Stretch(firsts[done:start], (), agrees=True), *own]
        done = end
    return [*found, Stretch(firsts[done:], (), agrees=True)]


def choice_features(found: Sequence[Stretch], excerpt: Excerpt, lead: Judge) -> Float64:
    """A row for each stretch that differs."""
    firsts, rows, place = [word for each in found for word in each.first], [], range(0)
    for one, other, agrees in found:
        place = range(place.stop, place.stop + len(one))
        if not agrees:
            doubts = _doubt(one, "first_doubt"), _doubt(other, "second_doubt")
            worth = np.clip(_worth(other, "second_doubt") - _worth(one, "first_doubt"), *_WORTH)
            odds = lead(excerpt, firsts, place, [word.written for word in other])
            rows.append([1, *doubts, worth, np.sign(odds) * np.log1p(abs(odds)), not one, not other])
    return np.array(rows, float).reshape(-1, len(WEIGHTS))


def _worth(words: Sequence[Slot], name: str) -> float:
    """The letters that are expected to be right, less the wrong ones, in tens."""
    return sum(len(word_key(word.written)) * (1 - 2 * expit(word.evidence[name])) for word in words) / 10


def _middle_s(word: Slot) -> Seconds:
    return (word.start_s + word.end_s) / 2


def _with(word: Slot, **evidence: float) -> Slot:
    return replace(word, evidence={**word.evidence, **evidence})


def _rated(slots: Sequence[Slot], name: str) -> list[Slot]:
    """The words, each with the log odds that it is wrong."""
    words, doubts = (slot for slot in slots if slot.written), logit(error_probabilities(slots)).tolist()
    return [_with(word, **{name: doubt}) for word, doubt in zip(words, doubts, strict=True)]


def _doubt(words: Sequence[Slot], name: str) -> float:
    return sum(word.evidence[name] for word in words) / max(len(words), 1)


def _agreed(stretch: Stretch, borrows_style: bool) -> Iterator[Choice]:
    one, other, _ = stretch
    for place, word in enumerate(one, 1):
        if other:
            word = _with(word, agreement=1, second_doubt=_doubt(other, "second_doubt"))
        theirs = other[-1].written if other and place == len(one) else ""
        if borrows_style and len(one) == len(other) == 1 and word_key(theirs) == word_key(word.written):
            word = rewritten(word, theirs)
        yield Choice(word, theirs or word.written if borrows_style else word.written, theirs)


def _decided(stretch: Stretch, chance: float, borrows_style: bool) -> Iterator[Choice]:
    """`chance` is that the second's words are the better. The loser's become the winner's rivals."""
    doubts = {
        "first_doubt": _doubt(stretch.first, "first_doubt"),
        "second_doubt": _doubt(stretch.second, "second_doubt"),
    }
    for one, other in zip_longest(stretch.first, stretch.second, fillvalue=_NOTHING):
        winner, loser = (other, one) if chance > 0.5 else (one, other)
        slot = replace(loser if winner is _NOTHING else winner, written=winner.written)
        slot = replace(slot, rivals=_mixed(winner, loser, max(chance, 1 - chance)))
        forms = (other.written, one.written) if borrows_style else (one.written, other.written)
        yield Choice(_with(slot, agreement=-1, **doubts), *forms)


def _mixed(winner: Slot, loser: Slot, share: float) -> tuple[Alternative, ...]:
    """The winner stays first, as its stretch was chosen whole."""
    texts: dict[str, str] = {}
    posteriors: dict[str, float] = defaultdict(float)
    for slot, weight in ((winner, share), (loser, 1 - share)):
        for text, posterior in slot.rivals:
            posteriors[texts.setdefault(word_key(text), text)] += weight * posterior
    own, ranked = winner.rivals[0].text, sorted(posteriors.items(), key=lambda pair: -pair[1])
    order = [own, *(text for text, _ in ranked if text != own)]
    pairs = zip(order, (min(posterior, 1.0) for _, posterior in ranked), strict=True)
    return tuple(Alternative(*pair) for pair in pairs if pair[1] > _LEAST_POSTERIOR)
