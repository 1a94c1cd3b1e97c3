"""How many secrets survive redaction, how many other words go, and what it costs.

A number survives if three of its digits in a row can be read from any stored word, rival, lattice or
first-pass text, or from the default recogniser's transcript of the silenced audio. A name survives if one
of its parts can, spelt nearly right or letter by letter. A price or a time may match by chance, so
each call is also searched for the numbers of the call before it, which nobody said in it.
"""

import argparse
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import soundfile
from rapidfuzz import fuzz

from asr.language.text import split_words
from asr.records import Transcript
from asr.redaction.model import DEFAULT_MODEL
from asr.redaction.numbers import digits_of
from asr.redaction.redactor import Redactor
from asr.redaction.removal import Spans
from asr.redaction.rules import Rules
from asr.settings import Settings
from benchmarks.cache import cached, stored
from benchmarks.calls import Call, make_call
from benchmarks.corpus import SPLITS, Reference
from benchmarks.sets import degraded, openings
from benchmarks.systems import transcripts
from jobs.redaction.silence import silenced

RULES = Rules(("numbers", "emails", "names"), model=DEFAULT_MODEL, name_languages=("en",))
QUICK = {"calls": 1, "minutes": 0.5, "model": "tiny"}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--split", choices=SPLITS, default="report")
    parser.add_argument("--calls", type=int, default=42)
    parser.add_argument("--first", type=int, default=96, help="the calls before it shaped the rules")
    parser.add_argument("--minutes", type=float, default=3, help="of each conversation")
    parser.add_argument("--model", default="auto")


def readings(transcript: Transcript) -> Iterator[str]:
    """Every stored text, with the rivals of each rank as one."""
    for channel in {segment.channel for segment in transcript.segments}:
        own = [segment for segment in transcript.segments if segment.channel == channel]
        yield " ".join(segment.first_pass_text for segment in own)
        yield " ".join(arc.word for segment in own for arc in segment.arcs)
        yield from (rival.text for segment in own for rival in segment.alternatives)
        words = [word for segment in own for word in segment.words]
        for rank in range(6):
            yield " ".join(
                w.alternatives[rank].text if 0 < rank < len(w.alternatives) else w.word for w in words
            )


def survivors(call: Call, stored_texts: Iterable[str]) -> set[tuple[str, str]]:
    """What the script itself says, such as a price, or "bill" in a call with Bill, gives nothing away."""
    texts = [re.sub(r"\b(oh|o)\b", "0", " ".join(split_words(text))) for text in stored_texts]
    runs = " ".join("".join(digits_of(word, "en") or " " for word in text.split()) for text in texts)
    ordinary = set(split_words(call.script))
    harmless = digits_of(re.sub(r"\boh\b", "0", " ".join(split_words(call.script))), "en")
    words = {part for text in texts for part in re.findall(r"[a-z]+", text)} - ordinary
    spelt = " ".join("".join(word if len(word) == 1 else " " for word in text.split()) for text in texts)

    def survives(kind: str, text: str) -> bool:
        if kind == "number":
            digits = re.sub(r"\D", "", text)
            parts = (digits[start : start + 3] for start in range(len(digits) - 2))
            return any(part in runs and part not in harmless for part in parts)
        return any(
            part[:4] in spelt or any(fuzz.ratio(part, word) >= 80 for word in words)
            for part in text.lower().split()
        )

    return {item for item in call.items if survives(*item)}


def silenced_copy(call: Call, clean: Transcript) -> Reference:
    samples, rate = soundfile.read(call.path, always_2d=True)
    row = {"silenced": [each._asdict() for each in clean.redactions]}
    return Reference(stored(np.transpose(silenced(row, samples.T, 0, rate)), call.path.name, rate), "")


def removed_words(heard: Transcript, clean: Transcript) -> list[str]:
    spans = Spans(clean.redactions)
    return [word.word for s in heard.segments for word in s.words if spans.kind_of(word, s.channel)]


def run(options: argparse.Namespace) -> None:
    settings, redactor = Settings(model=options.model, lattices=True), Redactor(RULES)
    numbers = range(options.first, options.first + options.calls)
    calls = [cached(make_call)(options.split, number) for number in numbers]
    heard, seconds = transcripts(settings, [Reference(call.path, "") for call in calls])
    redactor(heard[0])
    started = time.process_time()
    clean = list(map(redactor, heard))
    print(f"Redaction takes {(time.process_time() - started) / seconds:.1%} of the time of transcription.")
    again, _ = transcripts(Settings(), list(map(silenced_copy, calls, clean)))
    counts = Counter[tuple[str, str]]()
    for place, (call, before, after, of_audio) in enumerate(zip(calls, heard, clean, again, strict=True)):
        found = {"items": set(call.items), "heard": survivors(call, [before.text])}
        found |= {"stored": survivors(call, readings(after)), "audio": survivors(call, [of_audio.text])}
        found["either"] = found["stored"] | found["audio"]
        unsaid = call._replace(items=[item for item in calls[place - 1].items if item[0] == "number"])
        found["chance"] = survivors(unsaid, [*readings(after), of_audio.text])
        if found["either"]:
            print(f"Call {numbers[place]} leaves", *sorted(text for _, text in found["either"]))
        counts.update((kind, name) for name, items in found.items() for kind, _ in items)
    for kind in ("number", "name", "email"):
        print(kind, *(f"{name}: {counts[kind, name]}" for name in found), sep="\t")
    others = {"conversations": openings(options.split, options.minutes)}
    others["read speech"] = degraded(options.split, options.calls // 2 + 2, ["clean"])
    for name, references in others.items():
        texts, _ = transcripts(settings, references)
        gone = [word for each in texts for word in removed_words(each, redactor(each))]
        print(f"{name}: {len(gone)} of {sum(len(each.text.split()) for each in texts)} words removed:", *gone)
