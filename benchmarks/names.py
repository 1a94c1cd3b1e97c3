"""What one correction of a name teaches: its errors in other sentences, and those on all other words.

`spoken` has names in sentences that Piper's voices read, which needs espeak-ng. `books` has the sentences of
LibriSpeech in which a rare word recurs. A name's first error is corrected.
"""

import argparse
import random
import re
import tomllib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from asr import scoring
from asr.keywords.lessons import Edit, lessons_of
from asr.language.frequency import zipf
from asr.support.cache import cached_folder
from asr.transcriber import Transcriber
from benchmarks.cache import stored
from benchmarks.calls import speech
from benchmarks.corpus import DATA, RATE, SPLITS, Reference, add_noise, read, utterances
from benchmarks.scores import print_header, print_row
from benchmarks.systems import System, recording, transcribed, transcripts
from benchmarks.words import term_errors

QUICK = {"model": "tiny", "set": "books", "limit": 1}
_SENTENCES = 4  # for each name
_RARE = 3.5  # on the Zipf scale

Named = tuple[list[Reference], set[str]]
"""Sentences, and the `stems` of their names."""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", default="auto", help="and job keys, as in base,engine=ctranslate2")
    parser.add_argument("--set", choices=("spoken", "books"), default="spoken")
    parser.add_argument("--split", choices=SPLITS, default="report")
    parser.add_argument("--snr", type=float, help="add babble at so many dB")
    parser.add_argument("--limit", type=int, help="use only so many sentences")


def run(options: argparse.Namespace) -> None:
    references, names = (spoken_names if options.set == "spoken" else names_in_books)(options.split)
    references = references[: options.limit]
    references = references if options.snr is None else in_babble(references, options.snr)
    settings, edits, corrected = System.parse(options.model).settings(), {}, set[str]()
    before, _ = transcripts(settings, references)
    for place, (each, found) in enumerate(zip(references, before, strict=True)):
        if missed := names & (Counter(stems(each.text)) - Counter(stems(found.text))).keys() - corrected:
            edits[place], corrected = Edit(each.text, found.text, "en"), corrected | missed
    others = [place for place in range(len(references)) if place not in edits]
    lessons = lessons_of(list(edits.values()))
    recordings = [recording(references[place].path, "en") for place in others]
    after = transcribed(Transcriber(settings.taught(lessons)), recordings)
    print_header("Terms learnt", f"Errors on {len(corrected)} corrected names", "On other words")
    for count, results in ((0, [before[place] for place in others]), (len(lessons), after)):
        pairs = zip((references[place] for place in others), results, strict=True)
        print_row(
            count, *term_errors(((stems(said.text), stems(own.text)) for said, own in pairs), corrected)
        )


def spoken_names(split: str) -> Named:
    script = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))[split]
    choice, references, names = random.Random(0), list[Reference](), set[str]()
    for kind in script["kinds"]:
        for name in kind["names"].split():
            names.update(stems(name))
            for sentence in choice.sample(kind["sentences"], _SENTENCES):
                voice, text = script["voices"][len(references) % len(script["voices"])], sentence.format(name)
                references.append(Reference(_read_aloud(text, voice), text))
    return references, names


def names_in_books(split: str) -> Named:
    spoken = utterances({"tune": "librispeech-train", "report": "librispeech-dev"}[split])
    counts = Counter(word for each in spoken for word in set(stems(each.text)) if word.isalpha())
    rare = {word for word, count in counts.items() if count > 1 and zipf(word, "en") < _RARE}
    return [each for each in spoken if rare & set(stems(each.text))], rare


def in_babble(references: Sequence[Reference], snr_db: float) -> list[Reference]:
    babble = read(DATA / "noise" / "babble.flac")
    noisy = (
        add_noise(read(each.path), np.roll(babble, 3 * RATE * place), snr_db)
        for place, each in enumerate(references)
    )
    return [
        each._replace(path=stored(samples, f"{each.path.stem}.flac"))
        for each, samples in zip(references, noisy, strict=True)
    ]


def stems(text: str) -> list[str]:
    return scoring.normalise(re.sub(r"(?i)['’]s\b", "", text))


def _read_aloud(text: str, voice: str) -> Path:
    """Piper never says a text the same way twice, so it is kept."""

    def write(folder: Path) -> None:
        soundfile.write(folder / "said.flac", 0.7 * np.pad(speech(text, voice), RATE // 8), RATE)

    return cached_folder(f"benchmarks/names/{voice}-{re.sub(r'[^A-Za-z]', '', text)}", write) / "said.flac"
