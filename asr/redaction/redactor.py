"""Searches a whole transcript for what the rules name, and removes it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from asr.errors import InputError
from asr.language.text import word_key
from asr.language.writing import base_language
from asr.records import Redaction, Seconds, Segment, Transcript, Word
from asr.redaction.emails import ADDRESS, find_emails
from asr.redaction.lookalikes import Lookalikes
from asr.redaction.model import NamesModel
from asr.redaction.names import find_names, is_name_like, spelt_runs
from asr.redaction.numbers import REQUESTS, digits_of, find_numbers, letters_of
from asr.redaction.removal import OTHER, TAG, removed, unwritten, with_margin
from asr.redaction.rules import Rules
from asr.redaction.tagger import Tagger
from asr.redaction.talk import Talk, language_of, talk_of
from asr.redaction.wording import roles_of

_TELLING_SYMBOLS = 3
_LABEL = re.compile(r"S\d+")


class Findings(NamedTuple):
    redactions: list[Redaction]
    names: Lookalikes
    words: dict[Word, str]
    """The kind of each that is to go."""


class Redactor:
    def __init__(self, rules: Rules) -> None:
        self.rules, self._terms = rules, Lookalikes(rules.terms)
        self.tagger = Tagger(NamesModel(rules.model)) if rules.model else None

    def __call__(
        self, transcript: Transcript, known: Sequence[str] = (), origin_s: Seconds = 0.0
    ) -> Transcript:
        """`known` are texts that belong to this recording, such as its caller's name."""
        if transcript.redacted_for == self.rules.name:  # It may have been given speakers' names since.
            return self.without(transcript, Findings([], Lookalikes(_with_parts(known)), {}))
        readings = [transcript, *filter(None, [transcript.heard])]  # A typist may have left a secret out.
        return self.without(replace(transcript, heard=None), self.find(readings, known, origin_s))

    def find(
        self, readings: Sequence[Transcript], known: Sequence[str] = (), origin_s: Seconds = 0.0
    ) -> Findings:
        """In several readings of one recording. Raises InputError if its main language is not covered.

        A stray segment in such a language is redacted whole.
        """
        main = base_language(readings[0].language or "en")
        if readings[0].segments and (refusal := self.rules.refusal(main)):
            raise InputError(refusal)
        talks = list(map(talk_of, readings))
        texts, found = _with_parts(known), []
        for talk in talks:
            found.append(places := find_names(talk, tagger) if (tagger := self.tagger) else set[int]())
            if tagger:  # An ordinary word that was heard in a name's place is innocent elsewhere.
                heard = (text for place in places for text in (talk[place].word.word, *talk[place].rivals))
                texts += (
                    part for text in heard for part in telling_parts(text) if is_name_like(part, tagger)
                )
                texts += ("".join(letters_of(talk[place]) for place in run) for run in spelt_runs(talk))
        names, redactions, words = Lookalikes(texts), [], dict[Word, str]()
        for reading, talk, places in zip(readings, talks, found, strict=True):
            own = list(_as_redactions(talk, kinds := self._kinds(talk, places | names.find(talk))))
            near = [each for each in own if each.kind == "number"]
            if "numbers" in self.rules.kinds:
                near += _as_redactions(talk, {p: "number" for p, s in enumerate(talk) if s.roles & REQUESTS})
            redactions += [*own, *unwritten(reading, own, origin_s, near)]
            stored = [word for segment in reading.segments for word in segment.words]
            words |= {stored[place]: kind for place, kind in kinds.items()}
        return Findings(redactions, names, words)

    def without(self, transcript: Transcript, findings: Findings) -> Transcript:
        def has_telling_rivals(segment: Segment) -> bool:
            return self._has_telling_rivals(segment, language_of(segment, transcript), findings.names)

        clean = removed(transcript, findings.redactions, has_telling_rivals, findings.words)
        speakers = filter(
            None, (n for s in clean.segments for n in (s.speaker, *(w.speaker for w in s.words)))
        )
        labels = self.labels(list(dict.fromkeys(speakers)), findings)
        segments = (
            tuple(_relabelled(segment, labels) for segment in clean.segments) if labels else clean.segments
        )
        return replace(clean, segments=segments, redacted_for=self.rules.name)

    def labels(self, speakers: Sequence[str], findings: Findings | None = None) -> dict[str, str]:
        """Numbered tags for those of the speakers' names that are a person's, unlike "Caller" or "S1"."""

        def is_secret(name: str) -> bool:
            words = name.title().split()
            if not words or _LABEL.fullmatch(name) or TAG.match(name):
                return False
            if self.tagger and max(self.tagger([*words, "said", "so."])[: len(words)]) >= 0.5:
                return True
            return self._terms.occur_in(words) or bool(findings and findings.names.occur_in(words))

        first = 1 + sum(bool(TAG.match(name)) for name in speakers)
        return {name: f"[NAME] {number}" for number, name in enumerate(filter(is_secret, speakers), first)}

    def _kinds(self, talk: Talk, names: set[int]) -> dict[int, str]:
        """By place. Of two kinds for one word, the later holds."""
        kinds = dict.fromkeys(find_numbers(talk) if "numbers" in self.rules.kinds else (), "number")
        if self.tagger:
            kinds = {place: "name" for run in spelt_runs(talk) for place in run} | kinds
        for step in (1, -1):  # What is spelt beside a name belongs to it.
            for place in range(len(talk))[::step]:
                is_beside = place - step in names and talk[place - step].turn == talk[place].turn
                if is_beside and letters_of(talk[place]) and talk[place].key not in ("i", "a"):
                    names.add(place)
        kinds |= {
            place: "name" for place in names if not (place in kinds and re.search(r"\d", talk[place].key))
        }
        kinds |= dict.fromkeys(self._terms.find(talk), "term")
        kinds |= dict.fromkeys(find_emails(talk) if "emails" in self.rules.kinds else (), "email")
        for place, said in enumerate(talk):
            if tag := TAG.search(said.word.word):
                kinds[place] = tag[1].lower()
            elif self.rules.refusal(said.language):
                kinds[place] = OTHER
        return kinds

    def _has_telling_rivals(self, segment: Segment, language: str, names: Lookalikes) -> bool:
        """Whether a reading other than the best holds several digits, an address or a name."""
        best = [word_key(word.word) for word in segment.words]
        texts = dict.fromkeys([segment.first_pass_text or "", *(each.text for each in segment.alternatives)])
        readings = [list(map(word_key, text.split())) for text in texts if text != segment.text]
        readings.append([word_key(rival.text) for word in segment.words for rival in word.alternatives])
        readings.append([word_key(arc.word) for arc in segment.arcs])
        others: Counter[str] = Counter()
        for reading in readings:
            others |= Counter(reading) - Counter(best)
        kinds, keys = self.rules.kinds, list(others.elements())
        if "numbers" in kinds and sum(len(digits_of(key, language)) for key in keys) >= _TELLING_SYMBOLS:
            return True
        if "emails" in kinds and any(
            ADDRESS.fullmatch(key) or "dot" in roles_of(key, language) for key in others
        ):
            return True
        # A mark that sounds like nothing else keeps the readings apart.
        words = [key for reading in readings if set(reading) - set(best) for key in (*reading, "ψ")]
        return any(each.occur_in(words) for each in (names, self._terms))


def telling_parts(text: str) -> list[str]:
    """The words of a name that may be searched for on their own."""
    keys = (word_key(word).removesuffix("'s") for word in re.split(r"[\s,;]+", TAG.sub("", text)))
    return [key for key in keys if len(key) > 1 and not roles_of(key, "en") & {"plain", "title"}]


def _with_parts(texts: Sequence[str]) -> list[str]:
    return [part for text in texts for part in (text, *telling_parts(text))]


def _as_redactions(talk: Talk, kinds: dict[int, str]) -> Iterator[Redaction]:
    for (kind, channel, _), run in groupby(
        enumerate(talk), lambda p: (kinds.get(p[0]), p[1].channel, p[1].turn)
    ):
        if kind:
            words = [said.word for _, said in run]
            yield with_margin(channel, kind, min(w.start_s for w in words), max(w.end_s for w in words))


def _relabelled(segment: Segment, labels: dict[str, str]) -> Segment:
    words = tuple(
        replace(word, speaker=labels.get(word.speaker or "", word.speaker)) for word in segment.words
    )
    return replace(segment, words=words, speaker=labels.get(segment.speaker or "", segment.speaker))
