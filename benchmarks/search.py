"""What `rehear search` and `rehear spot` find, and how fast search is.

lattices   search in whisper-base's lattices, beside a text search of its transcripts
keywords   spotting 200 typed keywords
examples   spotting 60 spoken examples; the places that they were cut from do not count
speed      the time and memory of search in a generated archive
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow.parquet as pq

from asr.keywords.spelling import tokens_of
from asr.settings import Settings
from benchmarks.cache import cached_files
from benchmarks.corpus import Reference, write_manifest
from benchmarks.processes import Usage, rehear
from benchmarks.scores import print_header, print_row
from benchmarks.search_archive import Language, write_archive
from benchmarks.search_truth import Hit, Judged, Truth, runs_of_words
from benchmarks.sets import load_set
from benchmarks.systems import fingerprint
from jobs.cli import search, spot
from jobs.results import connect
from jobs.search.index.upkeep import update_index

QUICK = {"limit": 1, "hours": 1}
_PRECISION = 0.9
_KEYWORDS, _EXAMPLES = 200, 60
_FALSE_ALARM_RATES = (0.1, 1, 10)
_ALONE = (25, 62, 85)  # Of the hundred terms: a word, a name and a phrase of middling frequency.
_WORDS = """SELECT uri, list((word, start_s, end_s, confidence) ORDER BY segment, position)
    FROM words GROUP BY uri"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("part", nargs="?", choices=_PARTS, help="default: all")
    parser.add_argument(
        "--set",
        choices=("joined", "noisy-third", "noisy-all"),
        help="default: joined; noisy-third for lattices",
    )
    parser.add_argument("--limit", type=int, help="use only so many recordings")
    parser.add_argument("--hours", type=float, default=10_000, help="of the generated archive")
    parser.add_argument("--keep", type=Path, help="a folder that keeps that archive for the next run")


def run(options: argparse.Namespace) -> None:
    for name in [options.part] if options.part else _PARTS:
        _PARTS[name](options)


def results_of(references: Sequence[Reference]) -> Path:
    return _results(references, fingerprint(Settings(model="base")))


@cached_files
def _results(dest: Path, references: Sequence[Reference], _fingerprint: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        manifest = write_manifest(Path(scratch, "manifest.csv"), references)
        rehear("transcribe", manifest, "--out", dest, "--model", "base", "--lattices")


def _truth(name: str, options: argparse.Namespace) -> Truth:
    return Truth(load_set(name)[: options.limit], "librispeech-dev")


def _hits(command: Sequence[object], terms: Sequence[str] = ()) -> tuple[list[Hit], Usage]:
    with tempfile.TemporaryDirectory() as scratch:
        listing, to = Path(scratch, "terms.txt"), Path(scratch, "hits.parquet")
        listing.write_text("\n".join(terms))
        flags = ["--keywords", listing] * bool(terms) + ["--out", Path(scratch, "out")] * (
            command[0] == "spot"
        )
        usage = rehear(*command, *flags, "--to", to)
        rows = pq.read_table(to).to_pylist()
    return [Hit(r["term"], Path(r["uri"]).name, r["start_s"], r["end_s"], r["score"]) for r in rows], usage


def _text_hits(dest: Path) -> Iterator[Hit]:
    """Spelling is folded just as kindly, and the words' confidence lets it trade recall for precision."""
    for uri, words in connect(str(dest)).sql(_WORDS).fetchall():
        tokens = [
            (t, start_s, end_s, score) for word, start_s, end_s, score in words for t in tokens_of(word)
        ]
        yield from runs_of_words(Path(uri).name, tokens)


def _lattices(options: argparse.Namespace) -> None:
    truth = _truth(options.set or "noisy-third", options)
    groups, dest = truth.terms(), results_of(truth.references)
    terms, command = [term for own in groups.values() for term in own], ["search", dest, "--threshold", 0.01]
    systems = {
        "text": (list(_text_hits(dest)), 0.0),
        "lattices": (_hits([*command, "--no-sound"], terms)[0], search.THRESHOLD),
        "lattices and sound": (_hits(command, terms)[0], search.THRESHOLD),
    }
    print_header(
        "Terms", "Search", f"Misses at precision {_PRECISION}", "Default recall", "Precision", "ATWV"
    )
    for group, own in {"all": terms, **groups}.items():
        for name, (hits, threshold) in systems.items() if own else ():
            judged = truth.judge(hits, own)
            precise, usual = judged.last(lambda point: point.precision >= _PRECISION), judged.at(threshold)
            rates = (f"{rate:.3f}" for rate in (usual.recall, usual.precision, usual.term_weighted_value))
            print_row(f"{group}: {len(own)} ({judged.occurrences} occurrences)", name, precise.misses, *rates)


def _spot(truth: Truth) -> list[object]:
    return ["spot", *(each.path for each in truth.references), "--threshold", 0.0005]


def _print_detection(judged: Judged) -> None:
    print_header(
        "Terms",
        *(f"Detected at {rate:g} false alarms a term and hour" for rate in _FALSE_ALARM_RATES),
        "By default",
    )
    curve, usual = judged.curve(), judged.at(spot.THRESHOLD)
    found = (max((p.recall for p in curve if p.false_alarm_rate <= r), default=0) for r in _FALSE_ALARM_RATES)
    print_row(
        judged.terms,
        *(f"{each:.1%}" for each in found),
        f"{usual.recall:.0%} at {usual.false_alarm_rate:.2f}",
    )


def _keywords(options: argparse.Namespace) -> None:
    truth = _truth(options.set or "joined", options)
    terms = sorted(term for group in truth.terms().values() for term in group)
    terms = terms[:: max(len(terms) // _KEYWORDS, 1)][:_KEYWORDS]
    _print_detection(truth.judge(_hits(_spot(truth), terms)[0], terms))


def _examples(options: argparse.Namespace) -> None:
    truth, examples = (
        _truth(options.set or "joined", options),
        dict(_truth("joined", options).examples(_EXAMPLES)),
    )
    speakers = {each.path.name: each.speaker for each in (*truth.references, *load_set("joined"))}
    cuts = {cut.term: cut for cut in examples}

    def is_elsewhere(hit: Hit) -> bool:
        cut = cuts[hit.term]
        overlaps = hit.start_s < cut.end_s and cut.start_s < hit.end_s
        return not overlaps or speakers[hit.recording] != speakers[cut.recording]

    hits, _ = _hits([*_spot(truth), *(f"--example={clip}" for clip in examples.values())])
    for word in cuts:
        truth.occurrences[word] = list(filter(is_elsewhere, truth.occurrences[word]))
    _print_detection(truth.judge(filter(is_elsewhere, hits), list(cuts)))


def _speed(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        dest, language = (options.keep or Path(scratch)) / f"{options.hours:g}h", Language()
        write_archive(dest, language, options.hours)
        update_index(str(dest))
        terms = language.terms()
        _hits(["search", dest], terms[:1])  # Compiles the kernels, and fills the page cache.
        print_header("Terms", "Seconds", "Of the processor", "MB", "Hits")
        for query in (*([terms[number]] for number in _ALONE), terms):
            hits, (wall_s, processor_s, *sizes_mb, _) = _hits(["search", dest], query)
            label = query[0] if len(query) == 1 else len(query)
            print_row(label, f"{wall_s:.1f}", f"{processor_s:.1f}", max(sizes_mb), len(hits))


_PARTS = {"lattices": _lattices, "keywords": _keywords, "examples": _examples, "speed": _speed}
