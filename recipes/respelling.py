"""The weights by which a run of words is taken for a learnt term. It needs espeak-ng."""

import argparse
import random
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from asr.language.frequency import ORDINARY, word_list
from asr.pipeline.respelling import Judge, Reading, Respeller
from asr.pipeline.windows import WindowPipeline
from asr.records import Segment
from asr.scoring import count_errors
from asr.segmentation.window import Window
from asr.settings import Lesson, Settings
from benchmarks.corpus import Reference, read
from benchmarks.names import in_babble, names_in_books, spoken_names, stems
from recipes.choices import fit_choice
from recipes.tuning_sets import GRANITE

QUICK = {"limit": 8}
_UNSAID = 200  # terms, beside the names
_RAREST, _BOOKS, _MOST_WORDS = 2.5, 60, 30  # on the Zipf scale; sentences; in one
_SPOKEN_SNR_DB, _BOOKS_SNR_DB = 8, 3
_DECAY = 0.02


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--limit", type=int, help="use only so many sentences of each kind")


def run(options: argparse.Namespace) -> None:
    table = np.array([row for each in _sets(options.limit) for row in _rows(*each)])
    gains, inputs = table[:, 0], table[:, 1:]
    for name, own in (("BY_SPELLING", inputs[:, :-1]), ("BY_SOUND", inputs)):
        weights = fit_choice(own, np.sign(gains), _DECAY)
        taken = gains[own @ weights > 0]
        print(f"asr/pipeline/respelling.py: {name} = {weights.round(1).tolist()}")
        print(
            f"They take {sum(taken > 0)} of {sum(gains > 0)} right readings, and {sum(taken < 0)} wrong ones"
        )


def _sets(limit: int | None) -> Iterator[tuple[list[Reference], set[str]]]:
    """The quick run has no synthesis."""
    if not limit:
        spoken, names = spoken_names("tune")
        yield spoken[0::4] + spoken[1::4] + in_babble(spoken[2::4] + spoken[3::4], _SPOKEN_SNR_DB), names
    books, rare = names_in_books("tune")
    rare = {word for word in rare if word_list("en").get(word, 0) < _RAREST}
    books = [each for each in books if len(said := stems(each.text)) < _MOST_WORDS and rare & set(said)]
    books = random.Random(0).sample(books, limit or _BOOKS)
    yield in_babble(books, _BOOKS_SNR_DB), rare & {word for each in books for word in stems(each.text)}


def _rows(references: Sequence[Reference], names: Collection[str]) -> Iterator[list[float]]:
    """For each reading, the errors that it mends and its features. Of a name's, only the best counts."""
    rare = [word for word, zipf in word_list("en").items() if zipf < ORDINARY and word.isalpha() and word[3:]]
    terms = [*sorted(names), *random.Random(0).sample([word for word in rare if word.isascii()], _UNSAID)]
    respeller, found = Respeller([Lesson(term.title()) for term in terms]), list[tuple[Segment, Reading]]()

    def note(segment: Segment, lead: Judge | None) -> Segment:
        found.extend((segment, each) for each in respeller.readings(segment, lead) if each.features)
        return segment

    pipeline = WindowPipeline(Settings(model=GRANITE, language="en", second_pass="off"))
    pipeline.respeller = note
    for reference in references:
        found.clear()
        (segments,), said = pipeline.recognise([Window(read(reference.path))], "en"), stems(reference.text)
        best: dict[str, list[float]] = {}
        for segment, reading in found:
            if reading.term.lower() not in said:
                yield [-1, *reading.features]
                continue
            words = [word.word for word in segment.words]
            words[reading.first : reading.end] = [reading.term]
            gain = _errors(said, segments) - _errors(said, segments, segment, " ".join(words))
            if gain > best.get(reading.term, [0])[0]:
                best[reading.term] = [gain, *reading.features]
        yield from best.values()


def _errors(said: list[str], own: Sequence[Segment], changed: Segment | None = None, to: str = "") -> int:
    return count_errors(said, stems(" ".join(to if each is changed else each.text for each in own))).errors
