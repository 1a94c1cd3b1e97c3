"""How much speech the segmenter loses in noise, and what it costs: python -m benchmarks.segmentation

Speech is what the detector finds in the clean recordings from which the noisy ones were mixed.
"""

import time
from collections import defaultdict

import numpy as np

from asr.audio import SAMPLE_RATE, read_audio
from asr.segmentation import Policy, Window, cut_windows
from benchmarks.corpus import load_set

STRICT = Policy(sure_probability=0.5, weak_probability=0.5)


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


def main() -> None:
    speech = {}
    for item in load_set("joined"):
        samples = read_audio(item.path)
        windows = list(cut_windows([samples[None]], STRICT))
        speech[item.speaker] = coverage(windows, len(samples), speech_only=True)
    for name in ("joined", "noisy-third", "telephone"):
        measure(name, speech)


if __name__ == "__main__":
    main()
