"""What the segmenter loses, and what it costs: python -m benchmarks.segmentation [noise|clips|bleed]

In noise, speech is what the detector finds in the clean recordings from which the noisy ones were mixed.
"""

import io
import re
import sys
import time
from collections import defaultdict
from collections.abc import Iterable
from functools import partial

import numpy as np
import soundfile
from scipy.signal import butter, fftconvolve, lfilter

from asr.audio import SAMPLE_RATE, read_audio
from asr.records import Recording, Transcript
from asr.scoring import count_errors, normalise
from asr.segmentation import Policy, Window, cut_windows
from asr.settings import Settings
from asr.transcriber import Transcriber
from benchmarks.corpus import DATA, load_set, read, utterances_by_speaker

STRICT = Policy(sure_probability=0.5, weak_probability=0.5)
DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
REPORT_SPEAKERS = ("george", "lucas", "yweweler")  # the other three are for tuning


def coverage(windows: list[Window], length: int, *, speech_only: bool = False) -> np.ndarray:
    """Whether each sample of the source is in a window."""
    covered = np.zeros(length, bool)
    for window in windows:
        inside = np.full(len(window.samples), not speech_only)
        for start, end in window.speech:
            inside[round(start * SAMPLE_RATE) : round(end * SAMPLE_RATE)] = True
        for piece, part in zip(
            window.pieces, np.split(inside, [piece.offset for piece in window.pieces[1:]]), strict=True
        ):
            covered[piece.source_offset : piece.source_offset + len(part)] = part
    return covered


def measure(name: str, speech: dict[str, np.ndarray]) -> None:
    kept: dict[str, list[np.ndarray]] = defaultdict(list)
    lengths_s, cpu_s = [], 0.0
    for item in load_set(name):
        samples = read_audio(item.path)
        started = time.process_time()
        windows = list(cut_windows([samples[None]]))
        cpu_s += time.process_time() - started
        kept[item.speaker].append(coverage(windows, len(samples)))
        lengths_s += [window.duration_s for window in windows]
    spoken = np.concatenate([speech[speaker] for speaker in kept])
    passed = np.concatenate(
        [np.resize(np.concatenate(parts), len(speech[speaker])) for speaker, parts in kept.items()]
    )
    print(
        f"{name:12} speech lost {np.mean(~passed[spoken]):.3%}, audio kept {passed.mean():.1%}, "
        f"{len(lengths_s)} windows of {np.mean(lengths_s):.1f} s, "
        f"{1000 * cpu_s * SAMPLE_RATE / len(passed):.2f} ms an audio second"
    )


def transcribe(recordings: Iterable[np.ndarray]) -> Iterable[Transcript]:
    """Samples (n,) or (channels, n) through whisper-base, each channel alone."""

    def as_file(samples: np.ndarray) -> io.BytesIO:
        file = io.BytesIO()
        soundfile.write(file, samples.T, SAMPLE_RATE, "FLOAT", format="WAV")
        return file

    transcriber = Transcriber(Settings(model="openai/whisper-base", language="en", channels="split"))
    for _, result in transcriber.transcribe(Recording("made", partial(as_file, each)) for each in recordings):
        if isinstance(result, Exception):
            raise result
        yield result


def clips() -> None:
    paths = [path for name in REPORT_SPEAKERS for path in sorted(DATA.glob(f"digits/{name}/*_[0-3].flac"))]
    texts = [re.sub(r"\W", "", each.text.lower()) for each in transcribe(map(read_audio, paths))]
    right = sum(
        text in (path.name[0], DIGITS[int(path.name[0])]) for text, path in zip(texts, paths, strict=True)
    )
    print(f"{len(paths)} digits: {texts.count('')} without words, {right} right")
    random = np.random.default_rng(0)
    sounds = [path for kind in ("noise", "ambience", "music") for path in sorted(DATA.glob(f"{kind}/*.flac"))]
    pieces = [
        sound[random.integers(len(sound) - SAMPLE_RATE) :][: random.integers(SAMPLE_RATE // 3, SAMPLE_RATE)]
        for sound in (read(path) for path in sounds if path.stem != "babble")
        for _ in range(15)
    ]
    print(
        f"{len(pieces)} clips without speech: {sum(bool(each.text) for each in transcribe(pieces))} get words"
    )


def bleed() -> None:
    """Calls of two readers: a turn each, and then one each in which they overlap for 2 s."""
    room = read(DATA / "rooms" / "EmptyApartmentBedroom.flac")
    line = lfilter(*butter(2, [300, 2500], "band", fs=SAMPLE_RATE), np.arange(SAMPLE_RATE) == 3000)
    paths = {"direct": np.ones(1), "line": line, "room": room / np.linalg.norm(room)}
    spoken = [
        [
            (samples / samples.std() / 20, item.text)
            for item in items
            if len(samples := read(item.path)) < 8 * SAMPLE_RATE
        ]
        for items in utterances_by_speaker("librispeech-dev").values()
    ]
    readers = [turns for turns in spoken if len(turns) >= 2][:8]
    calls, texts = [], []
    for pair in zip(readers[::2], readers[1::2], strict=True):
        call, position = np.zeros((2, 34 * SAMPLE_RATE)), 0
        for turn, pause_s in enumerate((0.3, 0.3, -2, 2)):
            samples = pair[turn % 2][turn // 2][0]
            call[turn % 2, position : position + len(samples)] = samples
            position += len(samples) + round(pause_s * SAMPLE_RATE)
        calls.append(call[:, :position])
        texts += [normalise(f"{turns[0][1]} {turns[1][1]}") for turns in pair]
    random = np.random.default_rng(0)
    conditions = [
        ("direct", -np.inf, 0),
        ("direct", -40, 0),
        ("line", -20, 0),
        ("room", -15, 0),
        ("direct", -30, -30),
    ]
    for path, gain_db, second_db in conditions:
        mixed = []
        for call in calls:
            own = call * [[1], [10 ** (second_db / 20)]]
            leaks = fftconvolve(own[::-1], paths[path][None])[:, : own.shape[1]]
            mixed.append(own + 10 ** (gain_db / 20) * leaks + random.normal(0, 1e-4, own.shape))
        heard = [
            normalise(" ".join(segment.text for segment in each.segments if segment.channel == channel))
            for each in transcribe(mixed)
            for channel in (0, 1)
        ]
        errors = sum(count_errors(*pair).errors for pair in zip(texts, heard, strict=True))
        print(f"{path} {gain_db} dB, second speaker {second_db} dB: {errors}/{sum(map(len, texts))} wrong")


def noise() -> None:
    speech = {}
    for item in load_set("joined"):
        samples = read_audio(item.path)
        windows = list(cut_windows([samples[None]], STRICT))
        speech[item.speaker] = coverage(windows, len(samples), speech_only=True)
    for name in ("joined", "noisy-third", "telephone"):
        measure(name, speech)


if __name__ == "__main__":
    {"noise": noise, "clips": clips, "bleed": bleed}[sys.argv[1] if sys.argv[1:] else "noise"]()
