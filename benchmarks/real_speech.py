"""Rehear beside faster-whisper's better mode on conversations, meetings and nine languages.

Prints error rates (of characters in Chinese, Japanese and Thai), the quality of the confidences, and the
expected error rate beside the true one. Differences have a 95% interval from resampling sentences, or runs of
100 words where sentences have no times. `python -m benchmarks.real_peer` makes the peer's transcripts.
"""

import argparse
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from asr import scoring
from asr.records import Transcript
from asr.settings import Settings
from asr.transcriber import Transcriber
from benchmarks.compare import change
from benchmarks.peer import MODES
from benchmarks.real_peer import PEER_SETS, peer_text, read_result, result_path, write_result
from benchmarks.real_sets import SETS, SPLITS, Reference, load_set

_BLOCK_WORDS = 100


class Score(NamedTuple):
    """Of one recording or stretch. The counts have an entry for each block that the bootstrap draws."""

    language: str
    units: np.ndarray
    errors: np.ndarray
    confidences: np.ndarray
    correct: np.ndarray
    expected_wer: float | None
    baseline_errors: np.ndarray | None = None


def block_errors(sentences: Sequence[str], text: str, language: str) -> tuple[np.ndarray, np.ndarray]:
    """The reference units, and the errors of `text`, in each block of the reference."""
    spoken = [scoring.normalise(sentence, language) for sentence in sentences]
    starts = range(0, max(len(spoken[0]), 1), _BLOCK_WORDS)
    blocks = spoken if len(spoken) > 1 else [spoken[0][start : start + _BLOCK_WORDS] for start in starts]
    units = np.array([len(block) for block in blocks])
    steps = scoring.align([unit for block in blocks for unit in block], scoring.normalise(text, language))
    # An inserted word goes to the block of the reference word before it.
    places = np.maximum.accumulate(steps.reference)[~steps.correct]
    owners = np.searchsorted(np.cumsum(units), places, "right").clip(max=len(units) - 1)
    return units, np.bincount(owners, minlength=len(units))


def _sentences(reference: Reference) -> list[str]:
    return [stretch.text for stretch in reference.stretches] or [reference.text]


def _score(sentences: Sequence[str], language: str, result: dict[str, Any]) -> Score:
    words = result["words"]
    return Score(
        language,
        *block_errors(sentences, result["text"], language),
        np.array([word["confidence"] for word in words], float),
        scoring.label_words(" ".join(sentences), [word["word"] for word in words], language),
        result["expected_wer"],
    )


def _score_stretches(reference: Reference, result: dict[str, Any]) -> list[Score]:
    """Each word counts in the stretch that holds its middle, and is normalised for that one's language."""
    ends_s = [stretch.end_s for stretch in reference.stretches[:-1]]
    scores = []
    for number, stretch in enumerate(reference.stretches):
        words = [word for word in result["words"] if np.searchsorted(ends_s, word["middle_s"]) == number]
        own = {"text": " ".join(word["word"] for word in words), "words": words, "expected_wer": None}
        scores.append(_score([stretch.text], stretch.language, own))
    return scores


def _as_result(transcript: Transcript) -> dict[str, Any]:
    words = [
        {
            "word": word.word,
            "middle_s": float(word.start_s + word.end_s) / 2,
            "confidence": float(word.confidence),
        }
        for segment in transcript.segments
        for word in segment.words
    ]
    expected_wer = None if transcript.expected_wer is None else float(transcript.expected_wer)
    return {"text": transcript.text, "words": words, "expected_wer": expected_wer}


def run_rehear(
    name: str, references: Sequence[Reference], options: argparse.Namespace, load: Callable[[], Transcriber]
) -> list[dict[str, Any]]:
    """One result a recording. Only those that the cache lacks are transcribed."""
    system = "-".join(["rehear", options.tag, *["detect"] * options.detect, *sorted(options.setting)])
    paths = {
        each.path.name: result_path(system, options.model, options.split, name, each) for each in references
    }
    if waiting := [each.recording() for each in references if not paths[each.path.name].exists()]:
        if options.detect and name != "stretches":
            waiting = [replace(recording, language=None) for recording in waiting]
        transcriber, started = load(), time.process_time()
        for recording, outcome in transcriber.transcribe(waiting):
            if isinstance(outcome, Exception):
                raise outcome
            previous, started = started, time.process_time()
            write_result(paths[recording.name], _as_result(outcome) | {"processor_s": started - previous})
    return [read_result(path) for path in paths.values()]


def _beside_peer(
    name: str, references: Sequence[Reference], scores: list[Score], options: argparse.Namespace
) -> tuple[str, list[Score]]:
    """The peer's better mode on this set, among those in the cache, and the scores with its errors."""
    errors = {}
    for mode in MODES:
        texts = [peer_text(options.model, mode, options.split, name, each) for each in references]
        if None not in texts:
            pairs = zip(references, texts, strict=True)
            errors[mode] = [
                block_errors(_sentences(each), str(text), each.language)[1] for each, text in pairs
            ]
    if not errors:
        return "", scores
    best = min(errors, key=lambda mode: np.concatenate(errors[mode]).sum())
    label = best if len(errors) == len(MODES) else f"{best} (the only one run)"
    return label, [
        score._replace(baseline_errors=own) for score, own in zip(scores, errors[best], strict=True)
    ]


def _chosen(name: str, options: argparse.Namespace) -> list[Reference]:
    references = load_set(name, options.split)
    if options.languages:
        references = [each for each in references if each.language in options.languages]
    return references[: options.limit]


def score_set(
    name: str, options: argparse.Namespace, load: Callable[[], Transcriber]
) -> tuple[str, list[Score], float]:
    """The baseline's name, the scores, and Rehear's processor seconds."""
    references = _chosen(name, options)
    results = run_rehear(name, references, options, load)
    seconds, pairs = sum(each["processor_s"] for each in results), list(zip(references, results, strict=True))
    if name != "switching":
        scores = [_score(_sentences(each), each.language, result) for each, result in pairs]
        return *_beside_peer(name, references, scores, options), seconds
    scores = [score for pair in pairs for score in _score_stretches(*pair)]
    stretches = load_set("stretches", options.split)[: len(scores)]
    alone = zip(scores, stretches, run_rehear("stretches", stretches, options, load), strict=True)
    scores = [
        score._replace(baseline_errors=block_errors([each.text], result["text"], each.language)[1])
        for score, each, result in alone
    ]
    return "each stretch alone", scores, seconds


def _error_cells(scores: Sequence[Score]) -> list[str]:
    units, errors = np.concatenate([s.units for s in scores]), np.concatenate([s.errors for s in scores])
    cells = [str(units.sum()), f"{100 * errors.sum() / units.sum():.1f}"]
    baselines = [score.baseline_errors for score in scores if score.baseline_errors is not None]
    if len(baselines) < len(scores):
        return [*cells, "", "", ""]
    baseline = np.concatenate(baselines)
    ratio = f"{errors.sum() / baseline.sum():.3f}" if baseline.any() else ""
    difference = change(errors, baseline, units) if len(units) > 1 else ""
    return [*cells, f"{100 * baseline.sum() / units.sum():.1f}", difference, ratio]


def _confidence_cells(scores: Sequence[Score]) -> list[str]:
    """NCE, ECE, the expected error rate, and its mean distance from a recording's true one, by length."""
    words = np.concatenate([s.confidences for s in scores]), np.concatenate([s.correct for s in scores])
    cells = [f"{scoring.nce(*words):.3f}", f"{scoring.ece(*words):.3f}"]
    known = [(s.expected_wer, s.units.sum(), s.errors.sum()) for s in scores if s.expected_wer is not None]
    if not known:
        return [*cells, "", ""]
    rates, units, errors = np.array(known).T
    expected, true = (100 * counts.sum() / units.sum() for counts in (rates * units, errors))
    gap = 100 * np.abs(rates * units - errors).sum() / units.sum()
    return [*cells, f"{expected:.1f}, {true:.1f}", f"{gap:.1f}"]


def _print_row(label: str, scores: Sequence[Score]) -> None:
    print("|", " | ".join([label, *_error_cells(scores), *_confidence_cells(scores)]), "|", flush=True)


def _print_rows(label: str, scores: Sequence[Score]) -> None:
    _print_row(label, scores)
    languages = sorted({score.language for score in scores})
    for language in languages if len(languages) > 1 else ():
        unit = " (characters)" if scoring.scoring_unit(language) == "character" else ""
        _print_row(f"{label}, {language}{unit}", [score for score in scores if score.language == language])


def _settings(options: argparse.Namespace) -> Settings:
    def value(text: str) -> Any:
        try:
            return json.loads(text)
        except ValueError:
            return text

    pairs = (setting.partition("=") for setting in options.setting)
    return Settings(model=options.model, **{key: value(text) for key, _, text in pairs})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="base")
    parser.add_argument("--split", choices=SPLITS, default="report")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=[*PEER_SETS, "switching"])
    parser.add_argument("--tag", default="default", help="names the cached results; change it with the code")
    parser.add_argument(
        "--setting", action="append", default=[], metavar="KEY=VALUE", help="as in a job file"
    )
    parser.add_argument("--detect", action="store_true", help="do not tell Rehear the language")
    parser.add_argument("--languages", nargs="+", help="use only the recordings in these")
    parser.add_argument("--limit", type=int, help="use only the first so many recordings of each set")
    options = parser.parse_args()
    load = cache(lambda: Transcriber(_settings(options), threads=1))
    print(
        "| Set | Words or characters | Errors, % | Baseline, % | Difference | Ratio | NCE | ECE "
        "| Expected, true % | Gap a recording |\n" + "|---" * 10 + "|"
    )
    pooled, notes = [], []
    for name in options.sets:
        if _chosen(name, options):
            baseline, scores, seconds = score_set(name, options, load)
            _print_rows(name, scores)
            pooled += scores if name in PEER_SETS else []
            notes.append(f"{name}: {seconds:.0f} s of processor time; baseline: {baseline or 'not run'}")
    if pooled:
        _print_row("pooled, without switching", pooled)
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
