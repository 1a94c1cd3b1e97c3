"""The stage that names the language of each window, or of its stretches.

A decision rests on the window, its neighbours and the recording's opening, so it does not depend on how a
recording is batched or shared out. Where the identifier is also a recogniser, that reuses its encodings.
In a recording of one self-evident language, the first pass goes ahead, and a window that it is sure of is
never identified.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np
from scipy.special import log_softmax, logsumexp

from asr.pipeline.language_changes import foreign_languages, likeliest, stretches_of
from asr.pipeline.language_scores import LanguageScores, encode_all
from asr.pipeline.routes import Routes
from asr.pipeline.same_language import heard_in, unheard
from asr.recogniser.excerpt import Excerpt
from asr.support.arrays import Floats

_OPENING_WINDOWS = 3
_SURE_SAMPLE = np.log(0.9)


@dataclass(eq=False)
class Languages:
    """What is known of one recording's languages."""

    allowed: Sequence[str]
    main: str | None = None
    is_evident: bool = False
    """Whether the first pass goes ahead in the main language."""
    opening: list["Context"] = field(default_factory=list)
    """Its first windows, until they have set `main` and `is_evident`."""
    foreign: set[str] = field(default_factory=set)
    """With one allowed language, the others that were clearly spoken."""

    @property
    def warnings(self) -> list[str]:
        return [
            f"some speech seems to be in {code}, not {self.main}: try the language auto"
            for code in sorted(self.foreign)
        ]


@dataclass(eq=False)
class Context:
    """A window with all that decides its language. Without an identifier it has no scores."""

    excerpt: Excerpt
    languages: Languages
    own: LanguageScores | None = None
    before: LanguageScores | None = None
    after: LanguageScores | None = None
    """Those two lie beside it on its channel."""


class LanguageStage:
    def __init__(self, routes: Routes) -> None:
        self._routes = routes

    def start(self, allowed: Sequence[str]) -> Languages:
        """Where it cannot choose among the allowed languages, the first is taken."""
        identifiers = self._routes.identifiers(allowed)
        named = [code for code in allowed if identifiers and code in identifiers[0].languages]
        return Languages(named) if named[1:] else Languages(allowed[:1], allowed[0])

    def follow(self, excerpts: Iterable[Excerpt], languages: Languages) -> Iterator[Context]:
        """A recording's windows in their contexts. It reads a few ahead, and runs no model."""
        contexts = (self.context(excerpt, languages) for excerpt in excerpts)
        if languages.main:
            return contexts
        linked = _linked(contexts)
        languages.opening = list(islice(linked, _OPENING_WINDOWS))
        waiting = list(languages.opening)  # It is emptied as it goes, which frees its encodings.
        return chain((waiting.pop(0) for _ in range(len(waiting))), linked)

    def context(self, excerpt: Excerpt, languages: Languages) -> Context:
        identifiers = self._routes.identifiers(languages.allowed)
        if not identifiers or not set(languages.allowed) <= set(known := identifiers[0].languages):
            return Context(excerpt, languages)
        mask = np.array([0.0 if code in languages.allowed else -np.inf for code in known])
        return Context(excerpt, languages, LanguageScores(identifiers, excerpt, mask))

    def split(self, batch: Sequence[Context]) -> list[list[Excerpt]]:
        """For each window, itself with its language set, or its stretches with theirs."""
        recordings = list(dict.fromkeys(each.languages for each in batch))
        self._sample(recordings)
        openings = (each for languages in recordings for each in languages.opening)
        encode_all([each.own for each in (*openings, *batch) if each.own and not each.languages.is_evident])
        decided = {each: found for languages in recordings for each, found in self._open(languages).items()}
        ahead = [each for each in batch if each.languages.is_evident]
        for main in dict.fromkeys(str(each.languages.main) for each in ahead):
            decided |= self._by_first_pass([each for each in ahead if each.languages.main == main], main)
        return [decided.get(each) or self._stretches(each) for each in batch]

    def settle(self, languages: Languages) -> None:
        """Set what the opening tells."""
        self._sample([languages])
        self._open(languages)

    def _sample(self, recordings: Sequence[Languages]) -> None:
        """A few seconds settle an opening, if they are surely in a self-evident language.

        They are from its last window, past any greeting. While they are unsure, an earlier one adds to them.
        """
        evident = self._routes.table.self_evident
        hopeful = {each: list[Floats]() for each in recordings if set(each.allowed) & set(evident)}
        for place in range(_OPENING_WINDOWS):
            windows = (window for each in hopeful for window in each.opening[::-1][place : place + 1])
            samples = {window.languages: window.own.sample() for window in windows if window.own}
            encode_all(list(samples.values()))
            for languages, scores in samples.items():
                (heard := hopeful[languages]).append(scores.whole)
                code = scores.identifier.languages[best := int(scores.whole.argmax())]
                if code not in evident or best != heard[0].argmax():
                    del hopeful[languages]
                elif log_softmax(np.sum(heard, axis=0)).max() > _SURE_SAMPLE:
                    languages.main, languages.opening, languages.is_evident = code, [], True

    def _open(self, languages: Languages) -> dict[Context, list[Excerpt]]:
        """Settle an opening by all of it. Gives the stretches of those of its windows that it has decided."""
        if not (opening := [each.own for each in languages.opening if each.own]):
            return {}
        encode_all(opening)
        odds = logsumexp([each.whole for each in opening], axis=0)
        best = int(odds.argmax()) if opening[1:] else likeliest(opening[0])
        languages.main = main = opening[0].identifier.languages[best]
        found = {each: self._stretches(each) for each in languages.opening}
        is_one = all(part.language == main for parts in found.values() for part in parts)
        languages.opening, languages.is_evident = [], is_one and main in self._routes.table.self_evident
        return {} if languages.is_evident else found

    def _by_first_pass(self, windows: Sequence[Context], main: str) -> dict[Context, list[Excerpt]]:
        """The stretches of those that go ahead in `main`. If one stays whole, that work is used again."""
        route, found, doubted = self._routes[main], {}, {}
        partners = [each.recogniser.identifier for each in route.systems[1:]]
        excerpts = [replace((each.own or each).excerpt, language=main) for each in windows]
        for window, heard in zip(
            windows, heard_in(route, excerpts, self._routes.table.self_evident), strict=True
        ):
            if heard.is_sure or not window.own:
                found[window] = [heard.excerpt]
                continue
            scores = LanguageScores(window.own.identifiers, heard.excerpt, window.own.mask)
            # In such doubt the second model is asked, so its encoding comes free.
            scores.identifier = next((e for e in scores.identifiers if e in partners), scores.identifier)
            doubted[window] = replace(window, own=scores)
        encode_all([each.own for each in doubted.values() if each.own])
        for window, own in doubted.items():
            found[window] = [e if e.language == main else unheard(e, route) for e in self._stretches(own)]
        return found

    def _stretches(self, window: Context) -> list[Excerpt]:
        languages, scores = window.languages, window.own
        assert languages.main
        if not scores:
            return [replace(window.excerpt, language=languages.main)]
        main = scores.identifier.languages.index(languages.main)
        if languages.allowed[1:]:
            return stretches_of(scores, window.before, window.after, main)
        languages.foreign |= foreign_languages(scores, main)
        return [replace(scores.excerpt, language=languages.main)]


def _linked(contexts: Iterable[Context]) -> Iterator[Context]:
    waiting = None
    for context in contexts:
        if waiting:
            if waiting.excerpt.window.channel == context.excerpt.window.channel:
                waiting.after, context.before = context.own, waiting.own
            yield waiting
        waiting = context
    if waiting:
        yield waiting
