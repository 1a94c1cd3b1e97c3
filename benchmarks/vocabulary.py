"""What `--vocabulary` does for listed rare words, and to all other words.

Rare words have five letters or more, and are in neither the transcripts of other speakers nor Whisper's own
vocabulary as one token. A hundred spoken ones are drawn at random, and a hundred that are never spoken.
"""

import argparse
import random
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from asr import scoring
from asr.records import Transcript
from asr.settings import Settings
from asr.transcriber import Transcriber
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.tokens import Tokens
from benchmarks.corpus import SETS, Item, load_set, utterances_by_speaker

_LISTED = 100


def choose_terms(
    spoken_texts: Sequence[str], other_texts: Sequence[str], tokens: Tokens
) -> tuple[list[str], list[str]]:
    spoken, other = (
        {word for text in texts for word in scoring.normalise(text)} for texts in (spoken_texts, other_texts)
    )

    def draw(words: set[str]) -> list[str]:
        rare = [
            word
            for word in sorted(words)
            if len(word) >= 5 and word.isalpha() and len(tokens.encode(f" {word}")) > 1
        ]
        return random.Random(0).sample(rare, min(_LISTED, len(rare)))

    return draw(spoken - other), draw(other - spoken)


def tally(references: Sequence[str], texts: Sequence[str], terms: set[str]) -> str:
    """A listed word's errors are its misses, and its insertions where nothing was said."""
    counts = np.zeros((2, 2), int)
    for pair in zip(references, texts, strict=True):
        said, found = map(scoring.normalise, pair)
        for source, target, is_right in zip(*scoring.align(said, found), strict=True):
            word = said[source] if source >= 0 else found[target]
            counts[int(word in terms)] += (not is_right, source >= 0)
    return " | ".join(f"{errors} of {words} ({errors / words:.2%})" for errors, words in counts[::-1])


def _texts(items: Sequence[Item], settings: Settings) -> list[str]:
    recordings = (item.recording() for item in items)
    return [
        each.text if isinstance(each, Transcript) else ""
        for _, each in Transcriber(settings).transcribe(recordings)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", choices=SETS, default="joined")
    parser.add_argument("--model", default="base")
    parser.add_argument("--recordings", type=int, help="use only the first so many")
    options = parser.parse_args()
    items = load_set(options.set)[: options.recordings]
    references = [item.text for item in items]
    others = [item.text for spoken in utterances_by_speaker("librispeech-train").values() for item in spoken]
    listed, distractors = choose_terms(references, others, Tokens(find_checkpoint(options.model)))
    print("| Vocabulary | Errors on listed words | Errors on other words |\n|---|---|---|")
    for terms in ((), (*listed, *distractors)):
        texts = _texts(items, Settings(model=options.model, language="en", vocabulary=terms))
        print(f"| {len(terms)} terms | {tally(references, texts, {*listed, *distractors})} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
