"""`rehear search` beside a text search of the best transcript, on a noisy set with whisper-base.

python -m benchmarks.search_accuracy [--set noisy-third] [--dest DEST] [--plot FILE.svg]
"""

import argparse
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from statistics import NormalDist

from asr.keywords.spelling import tokens_of
from asr.keywords.terms import make_terms
from asr.scoring import ece
from asr.support.cache import cache_root
from benchmarks.corpus import manifest_of
from benchmarks.search_truth import Hit, Judged, Point, Truth, runs_of_words
from jobs.analysis.plots import Axis, Chart
from jobs.cli.search import THRESHOLD
from jobs.results import connect
from jobs.search.archive import search_archive

_PRECISION = 0.9
_LOWEST_THRESHOLD = 0.01
_UNSAID_WORDS = 500
_COLOURS = ("#c2571a", "#7a828c", "#2f6db5")


def transcribed(manifest: Path) -> str:
    """A DEST in the cache, brought up to date."""
    dest = str(cache_root() / "benchmarks" / "searched" / manifest.parent.name)
    options = ["--out", dest, "--model", "openai/whisper-base", "--language", "en", "--lattices"]
    subprocess.run([sys.executable, "-m", "jobs.cli", "transcribe", str(manifest), *options], check=True)
    return dest


def text_hits(dest: str) -> Iterator[Hit]:
    """Spelling is folded just as kindly, and the words' confidence lets it trade recall for precision."""
    recordings: dict[str, list[tuple[str, float, float, float]]] = defaultdict(list)
    with connect(dest) as connection:
        query = "SELECT uri, word, start_s, end_s, confidence FROM words ORDER BY uri, segment, position"
        for uri, word, start_s, end_s, confidence in connection.sql(query).fetchall():
            recordings[Path(uri).name] += [(token, start_s, end_s, confidence) for token in tokens_of(word)]
    for name, words in recordings.items():
        yield from runs_of_words(name, words)


def lattice_hits(dest: str, terms: Sequence[str], *, by_sound: bool) -> Iterator[Hit]:
    for table in search_archive(dest, make_terms(terms), _LOWEST_THRESHOLD, by_sound=by_sound):
        for row in table.to_pylist():
            yield Hit(row["term"], Path(row["uri"]).name, row["start_s"], row["end_s"], row["score"])


class DetChart(Chart):
    """Misses against false alarms, both as normal deviates. A trial is one second of audio."""

    def __init__(self, title: str) -> None:
        x_axis = Axis("False alarms a term and hour", (0.003, 0.01, 0.03, 0.1, 0.3, 1))
        y_axis = Axis("Misses, %", (10, 20, 30, 40, 50, 60, 70))
        deviate = NormalDist().inv_cdf
        super().__init__(
            title,
            x_axis._replace(ticks=[deviate(tick / 3600) for tick in x_axis.ticks]),
            y_axis._replace(ticks=[deviate(tick / 100) for tick in y_axis.ticks]),
        )
        x_of, y_of = self._x, self._y
        self._x, self._y = lambda rate: x_of(deviate(rate / 3600)), lambda misses: y_of(deviate(misses / 100))
        self.x_axis, self.y_axis = x_axis, y_axis

    def curves(self, curves: Mapping[str, Sequence[Point]]) -> str:
        (left, *_, right), (low, *_, high) = self.x_axis.ticks, self.y_axis.ticks
        marks = []
        for row, ((name, curve), colour) in enumerate(zip(curves.items(), _COLOURS, strict=True)):
            points = ((point.false_alarm_rate, 100 * (1 - point.recall)) for point in curve)
            shown = {
                round(self._x(x)): self._y(y) for x, y in points if left <= x <= right and low <= y <= high
            }
            path = " ".join(f"{x},{y}" for x, y in shown.items())
            marks.append(
                f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="1.5"/>'
                f'<text x="{self._x(right)}" y="{self._y(high) + 15 * (row + 1)}" text-anchor="end" '
                f'fill="{colour}">{escape(name)}</text>'
            )
        return self._svg("".join(marks))


def _row(name: str, judged: Judged, threshold: float) -> str:
    precise = judged.last(lambda point: point.precision >= _PRECISION)
    usual = judged.last(lambda point: point.threshold >= threshold)
    most = max((point.term_weighted_value for point in judged.curve()), default=0)
    return (
        f"  {name:20} misses at precision {_PRECISION}: {precise.misses:5} ({1 - precise.recall:.1%}, "
        f"from score {precise.threshold:.2f})  by default: recall {usual.recall:.3f}, precision "
        f"{usual.precision:.3f}, ATWV {usual.term_weighted_value:.3f}  MTWV {most:.3f}"
    )


def report(dest: str, truth: Truth, plot: Path | None = None) -> None:
    groups, unsaid = truth.terms(), truth.unsaid_words(_UNSAID_WORDS)
    terms = [term for group in groups.values() for term in group]
    systems = {
        "text search": (list(text_hits(dest)), 0.0),
        "lattices": (list(lattice_hits(dest, terms + unsaid, by_sound=False)), THRESHOLD),
        "lattices and sound": (list(lattice_hits(dest, terms + unsaid, by_sound=True)), THRESHOLD),
    }
    for group, own in {"all": terms, **groups}.items():
        print(f"{group}: {len(own)} terms, {sum(len(truth.occurrences[term]) for term in own)} occurrences")
        for name, (hits, threshold) in systems.items():
            print(_row(name, truth.judge(hits, own), threshold))
    for name, (hits, threshold) in systems.items():
        judged, false = truth.judge(hits, terms + unsaid), truth.judge(hits, unsaid).scores >= threshold
        shown = judged.scores >= threshold
        error = ece(judged.scores[shown], judged.values[shown] > 0)
        print(f"{name}: {false.sum()} hits for {len(unsaid)} words never said; calibration error {error:.3f}")
    if plot:
        curves = {name: truth.judge(hits, terms).curve() for name, (hits, _) in systems.items()}
        plot.write_text(DetChart("Search in noise").curves(curves) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", choices=("noisy", "noisy-third"), default="noisy")
    parser.add_argument("--dest", help="the set's results; default: transcribe it, once")
    parser.add_argument("--plot", type=Path, help="write the DET plot here")
    arguments = parser.parse_args()
    manifest = manifest_of(arguments.set)
    report(arguments.dest or transcribed(manifest), Truth(manifest, "librispeech-dev"), arguments.plot)


if __name__ == "__main__":
    main()
