"""The triphone recogniser beside pocketsphinx on librispeech-dev, with pocketsphinx's trigram and lexicon.

python -m benchmarks.hmm_librispeech accuracy|speed [--small | --model DIR] [--every N] [--search JSON]
"""

import argparse
import csv
import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from graphlib import TopologicalSorter
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pocketsphinx

from asr.confidence.estimator import HIGHEST_POSTERIOR
from asr.hmm.search import Search
from asr.hmm.storage import load_model
from asr.language.arpa import write_arpa
from asr.language.text import split_words
from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.paths import density, oracle_errors
from asr.pipeline.decoder import timed_consensus
from asr.scoring import align, auc, count_errors, ece, nce, paired_bootstrap
from asr.segmentation.window import Window
from asr.settings.hmm import SearchSettings
from asr.support.cache import cache_root, cached_folder
from benchmarks.corpus import RATE, Item, load_set, read, utterances_by_speaker
from benchmarks.sphinx_lm import read_sphinx_trigram

LEXICON = Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict"))
TRIGRAM = Path(pocketsphinx.get_model_path("en-us/en-us.lm.bin"))
TUNING_SPEAKERS = ("1867", "1970", "2136", "226", "4680", "6272")
_STRIDES = {"accuracy": 1, "speed": 30}


class Outcome(NamedTuple):
    words: list[str]
    oracle_errors: int
    density: float


def training_items(*, small: bool) -> list[Item]:
    """librispeech-train, or if `small`, every other utterance of it without the tuning speakers."""
    return [
        item
        for speaker, spoken in utterances_by_speaker("librispeech-train").items()
        if not (small and speaker in TUNING_SPEAKERS)
        for item in spoken[:: 1 + small]
    ]


def trained_model(*, small: bool = False) -> Path:
    """The model that `rehear train hmm` makes of `training_items`, kept in the cache."""

    def build(folder: Path) -> None:
        with tempfile.TemporaryDirectory() as name:
            manifest, arpa = Path(name, "train.csv"), Path(name, "en-us.arpa")
            items = training_items(small=small)
            with open(manifest, "w", newline="") as file:
                csv.writer(file).writerows([("path", "text"), *((item.path, item.text) for item in items)])
            write_arpa(read_sphinx_trigram(TRIGRAM), arpa)
            options = [str(manifest), "--out", str(folder), "--lexicon", str(LEXICON), "--lm", str(arpa)]
            subprocess.run([sys.executable, "-m", "jobs.cli", "train", "hmm", *options], check=True)

    return cached_folder("benchmarks/triphone-small" if small else "benchmarks/triphone", build)


class Ours:
    def __init__(self, folder: Path, settings: SearchSettings) -> None:
        self.model = load_model(folder)
        self._search = Search(self.model, settings)
        self.lattice: Lattice
        self.confidences: list[float] = []

    def transcribe(self, samples: np.ndarray) -> list[str]:
        features = self.model.transform.apply(self.model.front_end.statics(samples))
        self.lattice = self._search.decode(self.model.acoustic.mixtures.score(features))
        words = [slot.rivals[0] for slot in timed_consensus(self.lattice, Window(samples)) if slot.written]
        self.confidences = [min(word.posterior, HIGHEST_POSTERIOR) for word in words]
        return [word.text for word in words]


class Peer:
    """pocketsphinx with its defaults: three passes and its own acoustic model."""

    def __init__(self) -> None:
        self._decoder = pocketsphinx.Decoder(lm=str(TRIGRAM), dict=str(LEXICON), loglevel="FATAL")

    def transcribe(self, samples: np.ndarray) -> list[str]:
        self._decoder.start_utt()
        self._decoder.process_raw(
            (samples * 32768).clip(-32768, 32767).astype("<i2").tobytes(), full_utt=True
        )
        self._decoder.end_utt()
        hypothesis = self._decoder.hyp()
        return split_words(hypothesis.hypstr) if hypothesis else []

    @property
    def lattice(self) -> Lattice:
        """Its words alone, which pocketsphinx puts on the nodes."""
        with tempfile.NamedTemporaryFile("r") as file:
            self._decoder.get_lattice().write_htk(file.name)
            text = file.read()
        words = dict(re.findall(r"^I=(\d+)\s.*W=(\S+)", text, re.MULTILINE))
        (start,), (end,) = (re.findall(rf"^{name}=(\d+)", text, re.MULTILINE) for name in ("start", "end"))
        links = [("first", start), *re.findall(r"^J=\d+\s+S=(\d+)\s+E=(\d+)", text, re.MULTILINE)]
        sorter: TopologicalSorter[str] = TopologicalSorter()
        for source, target in links:
            sorter.add(target, source)
        ranks, arcs = {"first": 0}, []
        for node in sorter.static_order():
            ranks.setdefault(node, len(ranks))
        reached = {"first"}
        for source, target in sorted(links, key=lambda link: ranks[link[0]]):
            if source in reached and ranks[target] <= ranks[end]:
                reached.add(target)
                arcs.append(
                    (ranks[source], ranks[target], NO_WORD if words[target][0] == "!" else words[target])
                )
        sources, targets, labels = zip(*arcs, strict=True)
        return Lattice(np.array(sources), np.array(targets), labels, *np.zeros((4, len(arcs))))


def outcome_of(system: Ours | Peer, item: Item) -> Outcome:
    words, reference = system.transcribe(read(item.path)), split_words(item.text)
    lattice = system.lattice
    return Outcome(words, oracle_errors(lattice, reference), density(lattice, len(reference)))


def peer_outcomes(items: list[Item]) -> list[Outcome]:
    """The peer is slow, so each utterance's result is cached."""
    folder, peer = cache_root() / "benchmarks" / f"pocketsphinx-{version('pocketsphinx')}", Peer()
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{item.path.stem}.json" for item in items]
    for item, path in zip(items, paths, strict=True):
        if not path.exists():
            path.write_text(json.dumps(outcome_of(peer, item)))
    return [Outcome(*json.loads(path.read_text())) for path in paths]


def report_accuracy(ours: Ours, items: list[Item]) -> None:
    references = [split_words(item.text) for item in items]
    lengths = [len(reference) for reference in references]
    own, confidences, correct = [], [], []
    for item, reference in zip(items, references, strict=True):
        own.append(outcome_of(ours, item))
        confidences += ours.confidences
        correct += align(reference, own[-1].words).hypothesis_correct.tolist()
    value, words, unknown = ours.model.language_model.perplexity(references)
    print(f"{words} words, {unknown / words:.2%} outside the vocabulary, perplexity {value:.0f}")
    errors = []
    for name, outcomes in (("rehear", own), ("pocketsphinx", peer_outcomes(items))):
        hypotheses, oracles, densities = zip(*outcomes, strict=True)
        errors.append([counts.errors for counts in map(count_errors, references, hypotheses)])
        print(
            f"{name:13} WER {sum(errors[-1]) / words:.2%}  oracle WER {sum(oracles) / words:.2%}  "
            f"density {np.average(densities, weights=lengths):.0f}"
        )
    print(
        "WER difference {:+.2%} (95% interval {:+.2%} to {:+.2%})".format(
            *paired_bootstrap(errors[0], errors[1], lengths)
        )
    )
    print("confidence", *(f"{score.__name__} {score(confidences, correct):.3f}" for score in (auc, nce, ece)))


def report_speed(ours: Ours, items: list[Item]) -> None:
    """From samples to words, in CPU time, with loading and one warm-up left out."""
    clips = [read(item.path) for item in items]
    audio_s = sum(map(len, clips)) / RATE

    def speed(transcribe: Callable[[np.ndarray], object]) -> float:
        transcribe(clips[0][:RATE])
        started = time.process_time()
        for clip in clips:
            transcribe(clip)
        return audio_s / (time.process_time() - started)

    own, peer = speed(ours.transcribe), speed(Peer().transcribe)
    print(f"times real time: rehear {own:.1f}, pocketsphinx {peer:.1f}, ratio {own / peer:.1f}")


def main() -> None:
    reports = {"accuracy": report_accuracy, "speed": report_speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=reports)
    parser.add_argument("--model", type=Path, help="default: train one, once")
    parser.add_argument("--small", action="store_true", help="train it on 2 of the 5 hours")
    parser.add_argument("--every", type=int, metavar="N", help="utterance; default: 1, or 30 for speed")
    parser.add_argument("--search", default="{}", metavar="JSON", help="settings of the [hmm] table")
    arguments = parser.parse_args()
    folder = arguments.model or trained_model(small=arguments.small)
    ours = Ours(folder, SearchSettings.model_validate_json(arguments.search))
    reports[arguments.measure](
        ours, load_set("utterances")[:: arguments.every or _STRIDES[arguments.measure]]
    )


if __name__ == "__main__":
    main()
