"""The transcripts of a training manifest, and the lexicon and language model that go with them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asr.errors import InputError
from asr.language.arpa import read_arpa
from asr.language.kneser_ney import estimate_ngram
from asr.language.lexicon import Lexicon, cmu_lexicon, grapheme_lexicon, read_lexicon
from asr.language.ngram import MARKS, NgramModel
from asr.language.text import split_words
from asr.support.textfile import read_lines
from jobs.training.reading import read_rows

_GARBAGE_UNIT = "<unk>"
_MOST_UNKNOWN_SHARE = 0.3
_MOST_MESSAGES = 20
_TABLE_SUFFIXES = (".csv", ".tsv", ".jsonl", ".ndjson", ".parquet")


class Example(NamedTuple):
    """`origin` is the manifest and its line."""

    origin: str
    uri: str
    words: Sequence[str]
    language: str | None


def read_examples(manifest: str) -> tuple[list[Example], list[str]]:
    """The rows that have words, and a message for each of the others."""
    examples: list[Example] = []
    faults = []
    for row in read_rows(manifest):
        origin = f"{manifest}, line {row.line}"
        if row.text is None and not examples:
            raise InputError(f"{origin}: no transcript. Training needs a manifest with a `text` column.")
        if words := split_words(row.text or ""):
            examples.append(Example(origin, row.uri, words, row.language))
        else:
            faults.append(f"{origin}: the transcript is empty")
    if not examples:
        raise InputError(summarise([f"{manifest}: there is nothing to train on", *faults]))
    return examples, faults


def known_examples(examples: Iterable[Example], lexicon: Lexicon, faults: list[str]) -> Iterator[Example]:
    """Those of which a model has every word. The others join `faults`."""
    for example in examples:
        if unknown := [word for word in example.words if word not in lexicon]:
            faults.append(f"{example.origin}: the word {unknown[0]!r} is not in the model's lexicon")
        else:
            yield example


def readable(
    examples: Iterable[Example], read: Callable[[str], np.ndarray], faults: list[str]
) -> Iterator[tuple[np.ndarray, Sequence[str]]]:
    """The audio and words of one at a time, because training stops reading when it has enough."""
    found = False
    for example in examples:
        with noting(faults, example.origin):
            audio = read(example.uri)
            found = True
            yield audio, example.words
    if not found:
        raise InputError(summarise(["no recording can be used", *faults]))


@contextmanager
def noting(faults: list[str], origin: str = "") -> Iterator[None]:
    """An input that cannot be used ends the block, and joins `faults`."""
    try:
        yield
    except (InputError, OSError) as error:
        faults.append(f"{origin}: {error}" if origin else str(error))


def read_sentences(path: Path) -> list[list[str]]:
    """The words of each line of a text, or of each transcript in a manifest."""
    if path.suffix.lower() in _TABLE_SUFFIXES:
        return [list(example.words) for example in read_examples(str(path))[0]]
    sentences = [words for line in read_lines(path) if (words := split_words(line))]
    if not sentences:
        raise InputError(f"{path}: there are no words in it")
    return sentences


def choose_lexicon(choices: Sequence[str], words: Iterable[str]) -> Lexicon:
    """Each choice is `cmudict`, `graphemes` (for `words`) or a file. The first to have a word wins."""
    lexicon: Lexicon = {}
    for choice in choices:
        if choice == "graphemes":
            addition = grapheme_lexicon(words)
        else:
            addition = cmu_lexicon() if choice == "cmudict" else read_lexicon(Path(choice))
        lexicon = {**addition, **lexicon}
    return lexicon


def choose_language_model(choice: str, examples: Sequence[Example]) -> NgramModel:
    """The choice is `transcripts`, `loop` or an ARPA file."""
    if choice == "transcripts":
        return estimate_ngram(example.words for example in examples)
    if choice == "loop":
        return NgramModel.word_loop(word for example in examples for word in example.words)
    return read_arpa(Path(choice))


def vocabulary_of(examples: Sequence[Example], language_model: NgramModel) -> set[str]:
    return {word for example in examples for word in example.words}.union(language_model.words) - set(MARKS)


def unknown_words(examples: Sequence[Example], lexicon: Lexicon) -> list[str]:
    """A message for each word that the lexicon lacks. Too many of them mean that it is the wrong lexicon."""
    unknown = [
        (word, example.origin) for example in examples for word in example.words if word not in lexicon
    ]
    first_origins: dict[str, str] = {}
    for word, origin in unknown:
        first_origins.setdefault(word, origin)
    messages = [
        f"{origin}: the word {word!r} is not in the lexicon" for word, origin in first_origins.items()
    ]
    if len(unknown) > _MOST_UNKNOWN_SHARE * sum(len(example.words) for example in examples):
        advice = "too many words are unknown: give --lexicon a file or `graphemes`, and spell numbers out"
        raise InputError(summarise([advice, *messages]))
    return messages


def training_lexicon(examples: Sequence[Example], lexicon: Lexicon) -> Lexicon:
    """The words of the examples. One garbage unit takes the unknown ones, and keeps the others clean."""
    return {word: lexicon.get(word, [(_GARBAGE_UNIT,)]) for example in examples for word in example.words}


def decodable(lexicon: Lexicon, units: Iterable[str]) -> Lexicon:
    """The pronunciations that consist of trained units."""
    trained = set(units)
    kept = {word: [spelled for spelled in lexicon[word] if trained.issuperset(spelled)] for word in lexicon}
    return {word: variants for word, variants in kept.items() if variants}


def summarise(messages: Sequence[str]) -> str:
    more = [f"... and {len(messages) - _MOST_MESSAGES} more"] if len(messages) > _MOST_MESSAGES else []
    return "\n".join([*messages[:_MOST_MESSAGES], *more])
