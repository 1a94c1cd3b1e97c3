"""wav2vec2 or Parakeet through the whole pipeline: its lattices, its second pass and its confidences.

clean           librispeech-dev: the consensus against greedy decoding, the oracle, and `--lm`
noise           the noisy set: what the gain gives, and what state feedback adds
conversations   the same on the openings of the conversations
rooms           in rooms and on the telephone: what the adapter's gain network adds
calibrate       fits the model's shipped calibrator, on speech that none of the others use

The network's outputs are kept in the cache by their input, so a change to the search reruns quickly.
"""

import argparse
import hashlib
import io
import itertools
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import soundfile
from threadpoolctl import threadpool_limits

from asr import scoring
from asr.confidence.calibrator import SHIPPED
from asr.frames.networks.checkpoint import Checkpoint, find_checkpoint
from asr.frames.networks.interface import Network, Precision
from asr.frames.networks.loading import load_network
from asr.language.arpa import write_arpa
from asr.language.kneser_ney import estimate_ngram
from asr.language.text import split_words, word_key
from asr.lattice.paths import density, oracle_errors
from asr.recogniser.decoding import Decoding
from asr.records import Recording, Transcript
from asr.settings import Settings
from asr.support.arrays import Float32
from asr.support.cache import cache_root
from asr.training.calibration import Sample, fit, labelled_sample
from asr.transcriber import Transcriber
from benchmarks import calibration_sets
from benchmarks.compare import change
from benchmarks.corpus import RATE, load_set, read, utterances_by_speaker
from benchmarks.degraded_sets import Clip, conversations, opening, read_speech
from benchmarks.networks import WAV2VEC2, greedy_text

_SYSTEMS: dict[str, dict[str, Any]] = {
    "off": {"second_pass": "off"},
    "the gain alone": {"enhancement": "network", "combine": False},
    "the gain, pooled with the first pass": {"enhancement": "network"},
    "state feedback alone": {"combine": False},
    "default: all three pooled": {},
}
_DEFAULT = list(_SYSTEMS)[-1]
_ROOM_CLIPS = 10
_PARAKEET_CLIPS, _PARAKEET_KINDS = 45, ("conversations", "overlap", "clips", "joined", "words")


class _Cached:
    def __init__(self, checkpoint: Checkpoint, precision: Precision = "int8") -> None:
        self._network = _load(checkpoint, precision)
        self.precision, self.transducer = self._network.precision, self._network.transducer
        self._folder = cache_root() / "benchmarks" / "frames-v1" / f"{checkpoint.fingerprint}-{precision}"
        self._folder.mkdir(parents=True, exist_ok=True)

    def encode(self, samples: Float32, language: str) -> Float32:
        path = self._folder / f"{hashlib.sha256(samples.tobytes()).hexdigest()[:24]}.npy"
        if not path.exists():
            np.save(draft := path.with_suffix(".draft.npy"), self._network.encode(samples, language))
            draft.rename(path)
        return np.load(path)


@cache
def _load(checkpoint: Checkpoint, precision: Precision) -> Network:
    return load_network(checkpoint, precision)


class Result(NamedTuple):
    clip: Clip
    transcript: Transcript
    decodings: list[Decoding]


def transcriber_of(model: str, **settings: Any) -> Transcriber:
    with patch("asr.frames.recogniser.load_network", _Cached):
        return Transcriber(Settings(model=model, language="en", precision="int8", **settings))


def results_of(clips: Iterable[Clip], transcriber: Transcriber) -> Iterator[Result]:
    for clip in clips:
        soundfile.write(file := io.BytesIO(), clip.samples, RATE, "FLOAT", format="WAV")
        file.seek(0)
        ((_, transcript, decodings),) = transcriber.decode([Recording(f"{clip.name}.wav", lambda f=file: f)])  # type: ignore[misc]
        if isinstance(transcript, Exception):
            raise transcript
        yield Result(clip, transcript, decodings)


def spoken_text(result: Result) -> str:
    """The clip's reference. Of a conversation it is the part that the words found account for."""
    if result.clip.kind != "conversations":
        return result.clip.text
    return " ".join(opening(scoring.normalise(result.clip.text), scoring.normalise(result.transcript.text)))


def _errors(references: Sequence[str], texts: Iterable[str]) -> list[int]:
    pairs = zip(references, texts, strict=True)
    return [scoring.count_errors(*map(scoring.normalise, pair)).errors for pair in pairs]


def _print_confidences(references: Sequence[str], transcripts: Sequence[Transcript]) -> None:
    words = [[word for segment in each.segments for word in segment.words] for each in transcripts]
    pairs = zip(references, words, strict=True)
    is_right = np.concatenate([scoring.label_words(text, [w.word for w in own], "en") for text, own in pairs])
    confidences = np.array([word.confidence for own in words for word in own])
    expected = np.average([each.expected_wer or 0 for each in transcripts], weights=list(map(len, words)))
    print(
        f"NCE {scoring.nce(confidences, is_right):.3f}, ECE {scoring.ece(confidences, is_right):.3f},",
        f"expected WER {100 * expected:.1f}",
    )


def _clean(options: argparse.Namespace) -> None:
    items = load_set("utterances")[:: options.stride]
    clips = [
        Clip(each.path.stem, "clean", each.speaker, "", None, read(each.path), each.text) for each in items
    ]
    references, checkpoint = [clip.text for clip in clips], find_checkpoint(options.model)
    words, network = [len(scoring.normalise(text)) for text in references], _Cached(checkpoint)
    table, greedy, transcripts = checkpoint.tokens(), [], []
    oracle = plain = arcs = 0.0
    for clip, transcript, decodings in results_of(clips, transcriber_of(options.model)):
        greedy.append(" ".join(greedy_text(network, table, each.window.samples) for each in decodings))
        transcripts.append(transcript)
        if len(decodings) == 1 and (lattice := decodings[0].timed_lattice):
            said = clip.text.lower().split()
            lattice = replace(lattice, words=tuple(map(word_key, lattice.words)))
            oracle, arcs = oracle + oracle_errors(lattice, said), arcs + density(lattice, sum(words))
            plain += scoring.count_errors(
                said, [word_key(each.written) for each in decodings[0].words]
            ).errors
    baseline, own = _errors(references, greedy), _errors(references, (each.text for each in transcripts))
    print(f"{sum(words)} words. Greedy WER {100 * sum(baseline) / sum(words):.2f}, ", end="")
    print(f"ours {100 * sum(own) / sum(words):.2f}: {change(own, baseline, words)}")
    print(
        f"Without the normaliser, in one window: {plain:.0f} errors, the oracle {oracle / plain:.0%} of them"
    )
    passes = [segment.passes > 1 for each in transcripts for segment in each.segments]
    print(f"{arcs:.1f} arcs a word. Segments with a second pass: {np.mean(passes):.1%}")
    _print_confidences(references, transcripts)
    with tempfile.TemporaryDirectory() as folder:
        training = (u.text for spoken in utterances_by_speaker("librispeech-train").values() for u in spoken)
        write_arpa(estimate_ngram(map(split_words, training)), lm := Path(folder, "train.arpa"))
        for name, settings in (("off", {"second_pass": "off"}), ("--lm", {"lm": str(lm)})):
            errors = _errors(
                references,
                (r.transcript.text for r in results_of(clips, transcriber_of(options.model, **settings))),
            )
            print(f"{name}: WER {100 * sum(errors) / sum(words):.2f}, {change(errors, own, words)}")


def _noisy_clips(seconds: float) -> Iterator[Clip]:
    """The noisy set's recordings, one condition a speaker, up to the first end of an utterance after that."""
    speakers = utterances_by_speaker("librispeech-dev")
    for item in load_set("noisy-third"):
        ends = np.cumsum([soundfile.info(each.path).frames for each in speakers[item.speaker]])
        count = min(int(np.searchsorted(ends, seconds * RATE)) + 1, len(ends))
        text = " ".join(each.text for each in speakers[item.speaker][:count])
        samples = read(item.path)[: ends[count - 1]]
        yield Clip(item.path.stem, "noisy", item.speaker, item.noise, float(item.snr_db), samples, text)


def _print_borders(references: Sequence[str], results: Sequence[Result]) -> None:
    """A word that a window's border cut or doubled would be a wrong one beside it."""
    labels, beside = [], []
    for text, result in zip(references, results, strict=True):
        words = [[word.written.strip() for word in each.words] for each in result.decodings if each.words]
        labels += list(is_right := scoring.label_words(text, list(itertools.chain(*words)), "en"))
        for border in np.cumsum(list(map(len, words)))[:-1]:
            beside += list(is_right[border - 1 : border + 1])
    print(f"Wrong: {1 - np.mean(labels):.1%} of words, {1 - np.mean(beside):.1%} of {len(beside)} at borders")


def _passes(model: str, clips: Sequence[Clip], second_pass: str) -> None:
    found = {
        name: list(results_of(clips, transcriber_of(model, **{"second_pass": second_pass, **own})))
        for name, own in _SYSTEMS.items()
    }
    references = list(map(spoken_text, found[_DEFAULT]))
    words = [len(scoring.normalise(text)) for text in references]
    errors = {name: np.array(_errors(references, (r.transcript.text for r in found[name]))) for name in found}
    off, gain = errors["off"], errors["the gain alone"]
    print(
        f"\n| {sum(words)} words | WER | Fewer errors than off | Against the gain alone |\n|---|---|---|---|"
    )
    for name, own in errors.items():
        rate, fewer = 100 * own.sum() / sum(words), 1 - own.sum() / off.sum()
        print(f"| {name} | {rate:.2f} | {fewer:.1%} | {change(own, gain, words)} |")
    print(f"Feedback against the pooled gain: {change(errors[_DEFAULT], list(errors.values())[2], words)}")
    for label in ([clip.noise for clip in clips], [f"{clip.snr_db} dB" for clip in clips]):
        for each in sorted(set(label)) if clips[0].noise else ():
            own = np.equal(label, each)
            before, after = (100 * (errors[name] @ own) / (words @ own) for name in ("off", _DEFAULT))
            print(f"{each}: WER {before:.1f} to {after:.1f}, {1 - after / before:.0%} fewer errors")
    _print_borders(references, found[_DEFAULT])
    transcripts = [result.transcript for result in found[_DEFAULT]]
    passes = [segment.passes > 1 for each in transcripts for segment in each.segments]
    print(f"Segments with a second pass: {np.mean(passes):.1%}")
    _print_confidences(references, transcripts)


def _rooms(model: str) -> None:
    for kind in ("reverberant", "telephone"):
        clips = list(read_speech("report", _ROOM_CLIPS, [kind]))
        references = [clip.text for clip in clips]
        words = [len(scoring.normalise(text)) for text in references]
        off, without, default = (
            _errors(
                references, (each.transcript.text for each in results_of(clips, transcriber_of(model, **own)))
            )
            for own in ({"second_pass": "off"}, {"adapter": False}, {})
        )
        rates = ", ".join(f"{100 * sum(each) / sum(words):.1f}" for each in (off, without, default))
        print(f"{kind}, {sum(words)} words: off, without it and with it {rates}:", end=" ")
        print(change(default, without, words), flush=True)


def calibration_clips() -> Iterator[Clip]:
    """wav2vec2 was trained on the readers of `tune`, so only conversations stand for clear speech."""
    yield from conversations("tune", 2)
    yield from read_speech("tune", 6, ["clean"])
    yield from read_speech("tune", 15)


def _calibration_samples(model: str) -> Iterator[Sample]:
    """Parakeet errs so seldom that it needs more speech, and it also has languages to learn."""
    transcriber = transcriber_of(model)
    origin = transcriber.checkpoints, transcriber.traits.engine
    if model != WAV2VEC2:
        languages = find_checkpoint(model).languages
        references = (each for kind in _PARAKEET_KINDS for each in calibration_sets.references(kind))
        for each in (each for each in references if each.language in languages):
            ((_, _, decodings),) = transcriber.decode([each.recording()])
            if decodings:
                yield labelled_sample(decodings, each.text, *origin)
    clips = calibration_clips() if model == WAV2VEC2 else read_speech("tune", _PARAKEET_CLIPS)
    for result in results_of(clips, transcriber):
        yield labelled_sample(result.decodings, spoken_text(result), *origin)


def _calibrate(model: str) -> None:
    features = _FEATURES if model == WAV2VEC2 else (*_FEATURES, *_PARAKEET_FEATURES)
    calibrator = fit(list(_calibration_samples(model)), features)
    (path := SHIPPED / f"{model.partition('/')[2]}.json").write_text(calibrator.model_dump_json())
    print(f"{path}: {calibrator.words} words")


# Other models use this calibrator too, so it reads no spelling and nothing that depends on the frame rate.
_FEATURES = (
    *("posterior", "log_rival_mass", "runner_up_posterior", "no_word_posterior", "log_surprisal"),
    *("log_worst_view_surprisal", "log_best_view_surprisal", "log_highest_entropy", "mean_entropy"),
    *("least_token_log_probability", "log_letters", "log_uses_in_window", "missing_neighbour_posterior"),
    *("snr_db", "babble", "had_second_pass", "first_pass_posterior", "log_pause_before", "log_pause_after"),
    *(
        f"{place}_{name}"
        for place in ("previous", "next", "nearby", "window")
        for name in ("log_rival_mass", "log_highest_entropy")
    ),
)
_PARAKEET_FEATURES = (
    *("log_duration", "log_duration_per_letter", "is_capitalised", "is_punctuated", "is_repeated_nearby"),
    "window_log_words",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=("clean", "noise", "conversations", "rooms", "calibrate"))
    parser.add_argument("--model", default=WAV2VEC2)
    parser.add_argument("--second-pass", default="auto", choices=("auto", "always"))
    parser.add_argument("--stride", type=int, default=1, help="every so-manyth clean utterance")
    parser.add_argument("--minutes", type=float, default=2, help="of each noisy recording or conversation")
    options = parser.parse_args()
    if options.task == "clean":
        _clean(options)
    elif options.task == "calibrate":
        _calibrate(options.model)
    elif options.task == "rooms":
        _rooms(options.model)
    elif options.task == "noise":
        _passes(options.model, list(_noisy_clips(60 * options.minutes)), options.second_pass)
    else:
        _passes(options.model, list(conversations("report", options.minutes)), options.second_pass)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
