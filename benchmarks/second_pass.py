"""What the second pass gives and costs: the default, its parts, a second model, and punctuation.

Each clip's results are kept in the cache under `--tag`, so a run that was stopped goes on where it was.
"""

import argparse
import json
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from asr import scoring
from asr.language.text import word_key
from asr.pipeline.passes import Passes
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Excerpt, View
from asr.second_pass.punctuation import ends_sentence
from asr.segmentation import cut_windows
from asr.settings import Settings
from asr.support.cache import cache_root
from benchmarks.compare import change
from benchmarks.corpus import SNRS_DB
from benchmarks.degraded_sets import DEGRADED, Clip, conversations, opening, read_speech

_SYSTEMS: dict[str, dict[str, Any]] = {
    "default": {},
    "no adapter": {"adapter": False},
    "no state feedback": {"enhancement": "network"},
    "second model": {"second_model": "small"},
    "second model, budget 0.25": {"second_model": "small", "second_pass_budget": 0.25},
    "always": {"second_pass": "always"},
}
_SYSTEMS_OF_LARGER = ("default", "no adapter")
_CLIPS_AT_ONCE = 8


class Outcome(NamedTuple):
    text: str
    processor_s: float
    redecoded_s: float = 0.0
    """For a first pass, the seconds of its windows."""


class Row(NamedTuple):
    clip: Clip
    outcomes: dict[str, Outcome]
    reference: list[str]

    def errors(self, system: str) -> int:
        return scoring.count_errors(self.reference, scoring.normalise(self.outcomes[system].text)).errors


@cache
def _passes(model: str, second_model: str | None) -> Passes:
    passes = Passes(
        Settings(model=model, second_model=second_model, second_pass="always"), 1, "cpu", Counter()
    )
    passes.decode(excerpts_of(next(conversations("tune", 0.1))))  # loads every kernel and model
    return passes


def excerpts_of(clip: Clip) -> list[Excerpt]:
    return [Excerpt(window, "en", (View(),)) for window in cut_windows([clip.samples[None]])]


def _run(clips: Sequence[Clip], model: str, larger: str) -> list[dict[str, Outcome]]:
    """Every system shares the first pass, and is charged for it. A batch's time is shared by its audio."""
    windows = list(map(excerpts_of, clips))
    excerpts, outcomes = list(chain(*windows)), [dict[str, Outcome]() for _ in clips]

    def record(system: str, decode: Callable[[], Sequence[Decoding]]) -> None:
        start_s, found = time.process_time(), iter(decode())
        spent_s, owns = time.process_time() - start_s, [list(islice(found, len(own))) for own in windows]
        seconds = [sum(_decoded_s(each, system) for each in own) for own in owns]
        for outcome, own, own_s in zip(outcomes, owns, seconds, strict=True):
            text = " ".join("".join(slot.written for slot in each.slots).strip() for each in own)
            share = own_s / sum(seconds) if any(seconds) else 1 / len(clips)
            first_s = outcome["off"].processor_s if system in _SYSTEMS else 0.0
            outcome[system] = Outcome(text, first_s + share * spent_s, own_s)

    passes, large, firsts = _passes(model, None if model == larger else larger), _passes(larger, None), []

    def first() -> list[Decoding]:
        firsts.extend(passes.first(excerpts))
        return [each.decoding for each in firsts]

    record("off", first)
    if model == larger:
        for outcome in outcomes:
            outcome["larger model"] = outcome["off"]
    else:
        record("larger model", lambda: [each.decoding for each in large.first(excerpts)])
    for system, changes in _SYSTEMS.items():
        if model == larger and system not in _SYSTEMS_OF_LARGER:
            continue
        if system != "always" or clips[0].kind == "conversations":
            passes.settings = Settings(**changes)
            record(system, lambda: passes.again(firsts))
    return outcomes


def _decoded_s(decoding: Decoding, system: str) -> float:
    return (
        sum(end - start for start, end in decoding.redecoded)
        if system in _SYSTEMS
        else decoding.window.duration_s
    )


def _rows(clips: Iterator[Clip], at_once: int, options: argparse.Namespace) -> Iterator[Row]:
    folder = cache_root() / "benchmarks" / "second-pass-v1" / f"{options.tag}-{options.split}-{options.model}"
    folder.mkdir(parents=True, exist_ok=True)
    while batch := list(islice(clips, at_once)):
        paths = {clip.name: folder / f"{clip.name}.json" for clip in batch}
        if missing := [clip for clip in batch if not paths[clip.name].exists()]:
            for clip, outcomes in zip(missing, _run(missing, options.model, "small"), strict=True):
                (draft := folder / "draft").write_text(json.dumps(outcomes))
                draft.rename(paths[clip.name])
        for clip in batch:
            outcomes = {
                name: Outcome(*each) for name, each in json.loads(paths[clip.name].read_text()).items()
            }
            reference = scoring.normalise(clip.text)
            if clip.kind == "conversations":
                reference = opening(reference, scoring.normalise(outcomes["larger model"].text))
            yield Row(clip._replace(samples=np.zeros(0)), outcomes, reference)


def _print_table(title: str, groups: dict[str, list[Row]], system: str) -> None:
    print(f"\n{title}\n\n| Set | Words | Off | WER | Against off | Fewer errors | Audio | Cost |", end="")
    print(" Larger model | Share of its gain | Of its cost |\n" + "|---" * 11 + "|")
    for name, rows in groups.items():
        words = [len(row.reference) for row in rows]
        off, own, large = ([row.errors(each) for row in rows] for each in ("off", system, "larger model"))
        (off_s, audio_s), (own_s, again_s), (large_s, _) = (
            np.sum([row.outcomes[each][1:] for row in rows], axis=0)
            for each in ("off", system, "larger model")
        )
        gain, total = sum(off) - sum(own), sum(words) / 100
        print(
            f"| {name} | {sum(words)} | {sum(off) / total:.2f} | {sum(own) / total:.2f}",
            f"{change(own, off, words)} | {gain / max(sum(off), 1):.1%} | {again_s / audio_s:.0%}",
            f"{own_s / off_s:.2f} | {sum(large) / total:.2f}",
            f"{gain / possible:.0%}" if (possible := sum(off) - sum(large)) > 0 else "",
            f"{own_s / large_s:.0%} |",
            sep=" | ",
        )


def _print_parts(rows: Sequence[Row]) -> None:
    words, default = [len(row.reference) for row in rows], [row.errors("default") for row in rows]
    print("\n| Degraded sets | WER | Against the default |\n|---|---|---|")
    for system in (name for name in rows[0].outcomes if name != "default"):
        errors = [row.errors(system) for row in rows]
        print(f"| {system} | {100 * sum(errors) / sum(words):.2f} | {change(errors, default, words)} |")


def _form_errors(row: Row, system: str) -> tuple[int, int, int]:
    """Of the words that are right: how many, those with another kind of mark, and those in another case."""

    def mark(word: str) -> str:
        return "." if ends_sentence(word) else "," if word.endswith((",", ";", ":")) else ""

    said, written = row.clip.text.split(), row.outcomes[system].text.split()
    keys = list(map(word_key, written))
    steps = scoring.align(opening(list(map(word_key, said)), keys), keys)
    pairs = [(said[i], written[j]) for i, j, is_right in zip(*steps, strict=True) if is_right]
    marks = sum(mark(one) != mark(other) for one, other in pairs)
    return len(pairs), marks, sum(one[0].isupper() != other[0].isupper() for one, other in pairs)


def _print_forms(rows: Sequence[Row]) -> None:
    print(
        "\n| Conversations | Wrong marks, % | Against off | Wrong case, % | Against off |\n"
        + "|---" * 5
        + "|"
    )
    off_words, *off = np.transpose([_form_errors(row, "off") for row in rows])
    for system in ("off", "default", "always", "second model", "larger model"):
        words, *own = np.transpose([_form_errors(row, system) for row in rows])
        cells = (
            f"{100 * wrong.sum() / words.sum():.2f} | {change(wrong, before * words / off_words, words)}"
            for wrong, before in zip(own, off, strict=True)
        )
        print(f"| {system} | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="base")
    parser.add_argument("--split", choices=("tune", "report"), default="report")
    parser.add_argument("--clips", type=int, default=90, help="of read speech; 45 cover every condition once")
    parser.add_argument("--minutes", type=float, default=3, help="of each conversation")
    parser.add_argument("--tag", default="latest", help="a new one decodes everything anew")
    options = parser.parse_args()
    talk = list(_rows(conversations(options.split, options.minutes), 1, options))
    clean = list(_rows(read_speech(options.split, _CLIPS_AT_ONCE, ["clean"]), _CLIPS_AT_ONCE, options))
    degraded = list(_rows(read_speech(options.split, options.clips), _CLIPS_AT_ONCE, options))
    groups = {kind: [row for row in degraded if row.clip.kind == kind] for kind in DEGRADED}
    groups |= {
        "all three": degraded,
        "without babble": [row for row in degraded if row.clip.noise != "babble"],
    }
    groups |= {"conversations": talk, "clean": clean}
    conditions = {
        noise: [row for row in degraded if row.clip.noise == noise]
        for noise in sorted({row.clip.noise for row in degraded})
    }
    for snr_db in SNRS_DB:
        conditions[f"{snr_db} dB"] = [row for row in degraded if row.clip.snr_db == snr_db]
    _print_table("The default", groups | {name: rows for name, rows in conditions.items() if rows}, "default")
    _print_parts(degraded)
    if "second model" in degraded[0].outcomes:
        for system in ("second model", "second model, budget 0.25"):
            _print_table(system.capitalize(), groups, system)
        _print_forms(talk)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
