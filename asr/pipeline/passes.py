"""The two passes over a batch of windows that share a route."""

from collections.abc import Sequence
from dataclasses import replace

from asr.lattice.consensus import Slot
from asr.pipeline.finishing import finished
from asr.pipeline.routes import Route
from asr.recogniser.decoding import Decoding, Span
from asr.recogniser.excerpt import Excerpt, View
from asr.recogniser.interface import Recognition, recognise
from asr.second_pass.invented import without_invented
from asr.second_pass.spans import unpacked
from asr.second_pass.styles import restyled
from asr.second_pass.vote import Ballot, vote
from asr.second_pass.word_errors import error_probabilities
from asr.support.timing import timed

FIRST_RETRIES = 2
_SECONDS_AT_ONCE = 12.0  # for each window of a batch; beyond it, halves bound the encodings' memory


def first_pass(route: Route, excerpts: Sequence[Excerpt]) -> list[Decoding]:
    decodings = []
    for found in recognise(route.systems[0].recogniser, excerpts, route.beam, FIRST_RETRIES):
        window, language, views = found.excerpt.window, found.excerpt.language, found.excerpt.views
        with timed(route.stages, "enhance"):
            noise = route.enhancer.analyse(window.mel_power()) if found.snr_db is None else found.snr_db
        summary = next(
            (each.summary for each in views[0].encodings.values() if each.summary is not None), None
        )
        decodings.append(
            Decoding(
                window, language, found.slots, found.slots, noise, found.lattice, views=views, summary=summary
            )
        )
    return decodings


def second_pass(route: Route, firsts: Sequence[Decoding]) -> list[Decoding]:
    """Each further system decodes what its gate passes, and then all of them vote."""
    polls = [_Poll(route, first) for first in firsts]
    for number, method in enumerate(route.further, 1):
        recogniser = route.systems[number].recogniser
        with timed(route.stages, "lattice"):
            chosen = [(poll, spans) for poll in polls if (spans := method.gate(poll.standing))]
        step = max(len(polls), recogniser.traits.batch_size, 2)
        if sum(span.end_s - span.start_s for _, spans in chosen for span in spans) > step * _SECONDS_AT_ONCE:
            step = (step + 1) // 2
        # In a vote, the first pass's words fill what another system skips.
        beam, retries = min(route.beam, method.beam or route.beam), int(method.share == 1)
        for batch in (chosen[start : start + step] for start in range(0, len(chosen), step)):
            excerpts = [method.view(poll.first, spans, poll.latest) for poll, spans in batch]
            for (poll, spans), found in zip(
                batch, recognise(recogniser, excerpts, beam, retries), strict=True
            ):
                poll.add(number, spans, found)
    with timed(route.stages, "lattice"):
        results = [without_invented(poll.result(), poll.opinions) for poll in polls]
    with timed(route.stages, "align"):
        return list(map(finished, results)) if route.systems[0].recogniser.traits.is_rough else results


class _Poll:
    """What the systems have made of one window so far."""

    def __init__(self, route: Route, first: Decoding) -> None:
        self.first, self.latest = first, Recognition(first.excerpt, first.slots, first.timed_lattice)
        self._route, self._decoding = route, replace(first, views=(View(),))
        self._ballots: list[Ballot] = []
        self.standing = first
        """With the words that the arbiters have chosen, and every view that the first model has heard."""
        self.opinions = [(first.slots, route.systems[0].recogniser.traits.boldness)]

    def add(self, number: int, spans: Sequence[Span], found: Recognition) -> None:
        first, method, before = self.first, self._route.further[number - 1], self._decoding
        if number < len(self._route.further):  # Otherwise its encodings can go.
            self.latest = found
        if not method.share:
            return
        slots = [replace(slot, system=number) for slot in unpacked(found.slots, found.excerpt, first.window)]
        firsts, own = (self._route.systems[each].recogniser for each in (0, number))
        if own is not firsts:
            slots = [replace(slot, evidence={**slot.evidence, "second_model": 1}) for slot in slots]
            slots = restyled(slots, first, firsts.traits.style, own.traits.style)
        # A model agrees with itself on much of what it makes up.
        if list(spans) == [Span(0.0, first.window.duration_s)] and not (method.arbiter and own is firsts):
            self.opinions.append((slots, own.traits.boldness))
        if method.arbiter:
            if own is firsts:
                self.standing = replace(self.standing, views=(*self.standing.views, *found.excerpt.views))
            slots = method.arbiter(self.standing, slots, spans)
            self.standing = replace(self.standing, slots=slots)
        else:
            self._ballots.append(Ballot(slots, _reliabilities(slots), spans, method.share, method.omits))
        fits = (view.state_fit for view in found.excerpt.views if view.state_fit is not None)
        is_all = method.share == 1 and own is firsts and found.excerpt.window is first.window
        self._decoding = replace(
            before,
            slots=slots,
            timed_lattice=found.lattice if is_all else None,
            passes=max(before.passes, first.passes + found.passes),  # All further systems are one pass.
            state_fit=next(fits, before.state_fit),
            redecoded=(*before.redecoded, *(span[:2] for span in spans)),
        )

    def result(self) -> Decoding:
        """A system that holds the whole vote over the whole window keeps its words and its lattice."""
        if not self._ballots or self._decoding.timed_lattice:
            return self._decoding
        first = Ballot(self.standing.slots, _reliabilities(self.standing.slots), ())
        return replace(self._decoding, slots=vote(first, self._ballots))


def _reliabilities(slots: Sequence[Slot]) -> list[float]:
    return (1 - error_probabilities(slots)).tolist()
