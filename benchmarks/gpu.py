"""The first pass on a GPU beside transformers' batched greedy decoding, and its results against a CPU's.

It needs no network and no corpus. The networks have the published sizes and seeded weights. A CTC search's
load depends on its posteriors, so for each window that Granite returns, a core searches recorded ones.
Whisper writes at most 100 tokens a window. transformers gets our batched features.
"""

import argparse
import multiprocessing
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache, partial
from operator import call as call_it
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from asr.audio import read_audio
from asr.features.mel import RATE, mel_power
from asr.frames.engines import Clip
from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.frames.posteriors import Posteriors
from asr.frames.recogniser import FrameRecogniser, transducer_pruning
from asr.pipeline.route_table import GRANITE
from asr.recogniser.device import Call
from asr.recogniser.excerpt import Excerpt
from asr.recogniser.interface import recognise
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.support.arrays import Float32
from asr.transcriber import Transcriber
from asr.whisper.device_engine import Audio, Question
from asr.whisper.engine import SearchRequest, WeightedEncoding
from benchmarks.runner import ROOT
from benchmarks.scores import print_header, print_row
from benchmarks.systems import recording, transcribed

QUICK = {"batches": [2], "seconds": 0, "cores": 1}
RECORDED = Path(__file__).with_name("granite-posteriors.npz")
_TOKENS = 100
_USUAL, _EXACT = Settings(), Settings(precision="float32")
_TOLERANCES = {_EXACT: 0.01, _USUAL: 0.06}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", choices=("cuda", "cpu"), default="cuda")
    parser.add_argument("--models", nargs="*", choices=_TIMED, default=list(_TIMED))
    parser.add_argument("--batches", nargs="+", type=int, default=[64, 8], help="their sizes, in windows")
    parser.add_argument("--seconds", type=float, default=4, help="for each figure")
    parser.add_argument("--cores", type=int, default=max((os.cpu_count() or 1) - 2, 1), help="for searching")
    parser.add_argument("--job", type=float, metavar="HOURS", help="also time a whole job of Granite's")
    parser.add_argument("--record", action="store_true", help=f"only remake {RECORDED.name}, with Granite")


def run(options: argparse.Namespace) -> None:
    if options.record:
        return _record()
    from asr.errors import ModelError
    from asr.support.devices import check_cuda, check_torch

    try:
        check_cuda() if options.device == "cuda" else check_torch("this")
    except ModelError as error:
        sys.exit(f"{error}. To try the benchmark without a GPU, give --device cpu --quick")
    with TemporaryDirectory() as folder:
        agrees = _check(Path(folder), options.device)
        print_header("Network", "Batch", "Times real time", "transformers", "Ratio")
        for name in options.models:
            _compare(name, _seeded(name, Path(folder), is_small=options.quick), options)
        if options.job:
            from benchmarks.gpu_job import time_job

            granite = _seeded("granite", Path(folder), is_small=options.quick)
            time_job(Path(folder), granite, _speech(), _recorded(), options.job, options.device)
    sys.exit(None if agrees else "The results differ from the CPU's.")


@cache
def _speech() -> Float32:
    """One window: the examples end to end."""
    return np.concatenate([read_audio(path) for path in sorted(ROOT.glob("examples/audio/*"))])[: 30 * RATE]


def _record() -> None:
    checkpoint = GraniteCheckpoint.find(GRANITE.name)
    found: Any = checkpoint.load_network().encode(_speech(), "en")
    tokens, scores, entropies = (np.stack(pair) for pair in zip(found[:3], found.middle[:3], strict=True))
    texts = np.where(np.isin(np.arange(len(all_texts := checkpoint.tokens().texts)), tokens), all_texts, "")
    arrays = tokens.astype(np.uint16), scores.astype(np.float16), entropies.astype(np.float16)
    np.savez_compressed(RECORDED, *arrays, texts=texts)


@cache
def _stored() -> list[np.ndarray]:
    return [np.load(RECORDED)[f"arr_{index}"] for index in range(3)]


def _recorded() -> Posteriors:
    """A copy, as the search may write into it."""
    tokens, scores, entropies = map(np.ndarray.astype, _stored(), (np.int32, np.float32, np.float32))
    return Posteriors(tokens[0], scores[0], entropies[0], Posteriors(tokens[1], scores[1], entropies[1]))


class _Replay:
    def run(self, call: Call, items: Sequence[Any]) -> list[Posteriors]:
        return [_recorded() for _ in items]


@cache
def _replayed(folder: str) -> FrameRecogniser:
    return FrameRecogniser(GraniteCheckpoint.find(folder), _USUAL, Counter(), _Replay())


def _search(folder: str) -> int:
    return len(recognise(_replayed(folder), [Excerpt(Window(_speech()), "en")], _USUAL.beam)[0].slots)


def _seeded(name: str, parent: Path, *, is_small: bool) -> str:
    import torch

    from benchmarks import gpu_networks

    if (folder := parent / f"{name}-{is_small}").exists():
        return str(folder)
    torch.manual_seed(0)
    getattr(gpu_networks, name)(folder, np.load(RECORDED)["texts"].tolist(), is_small=is_small)
    return str(folder)


def _question(samples: Float32, key: bytes, about: Any) -> Question:
    return Question([WeightedEncoding(Audio(key, _power(len(samples)), None))], about)


@cache
def _power(length: int) -> Float32:
    return mel_power(_speech()[:length])


def _check(folder: Path, device: str) -> bool:
    """A padded batch on the device, against each clip alone on the CPU in float32."""
    from asr.gpu.device import TorchDevice

    clips, agreed = [_speech()[:size] for size in (5 * RATE, 30_001, RATE // 2)], []
    print_header("Small model", "Precision", "Against the CPU")
    for name in ("granite", "wav2vec2", "whisper"):
        call = Call(
            "align" if name == "whisper" else "posteriors", _seeded(name, folder, is_small=True), _EXACT
        )
        asked = [_question(each, b"%d" % len(each), ("en", range(len(each) // 4000))) for each in clips]
        items: Sequence[Any] = asked if name == "whisper" else list(map(Clip, clips))
        cpu, card = TorchDevice("cpu"), TorchDevice(device)
        alone = np.concatenate([cpu.run(call, [each])[0].entropies for each in items])
        for settings, tolerance in _TOLERANCES.items():
            together = card.run(call._replace(settings=settings), items)
            gap = np.abs(np.concatenate([each.entropies for each in together]) - alone).mean() / alone.mean()
            agreed.append(gap < tolerance)
            print_row(f"{name}, seeded", settings.precision, f"entropies differ by {gap:.2%}")
    digits = recording(ROOT / "tests/release/data/digits.wav")
    for model in sorted(ROOT.glob("tests/frames/models/*")):
        exact = _EXACT.model_copy(update={"model": str(model)})
        both = Transcriber(Settings(model=str(model), engine="torch"), device=device), Transcriber(exact)
        texts = {transcribed(each, [digits])[0].text for each in both}
        agreed.append(len(texts) == 1)
        print_row(f"{model.name}, trained", "auto", "the same words" if agreed[-1] else str(texts))
    return all(agreed)


def _compare(name: str, folder: str, options: argparse.Namespace) -> None:
    from asr.gpu.device import TorchDevice

    device, spawn = TorchDevice(options.device), multiprocessing.get_context("spawn")
    # Two threads keep the device's queue filled, as its actor does.
    with ProcessPoolExecutor(options.cores, spawn) as cores, ThreadPoolExecutor(2) as threads:
        for batch in options.batches:
            both = zip(_TIMED[name](folder, device, batch, cores), (threads.map, map), strict=True)
            ours, theirs = (batch * len(_speech()) / RATE / _batch_s(*each, options.seconds) for each in both)
            print_row(name, batch, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}")


def _batch_s(decode: Callable[[], Any], mapped: Any, seconds: float) -> float:
    def mean_s(count: int) -> float:
        started = time.perf_counter()
        for searches in list(mapped(call_it, [decode] * count)):
            list(searches)  # It waits for those on the cores.
        return (time.perf_counter() - started) / count

    mean_s(2)  # This warms up the device, and starts all processes.
    return mean_s(2 + round(seconds / mean_s(2)))


def _peer(
    folder: str, kind: str, device: Any, inputs: Callable[[], Any], **options: Any
) -> Callable[[], Any]:
    import transformers

    from asr.gpu.models import compute_type, load_model

    dtype = compute_type(device.device, _USUAL, bears_float16="Whisper" in kind)
    model = load_model(getattr(transformers, kind), kind, Path(folder), device.device, dtype)

    def decode() -> list[Any]:
        features, mask = inputs()
        found = model.generate(features.to(dtype), attention_mask=mask, **options)
        return getattr(found, "sequences", found).tolist()

    return decode


def _granite(folder: str, device: Any, batch: int, cores: Executor) -> Any:
    from asr.gpu.features import granite_batch

    call, features = Call("posteriors", folder, _USUAL), GraniteCheckpoint.find(folder).features
    inputs = partial(granite_batch, [_speech()] * batch, features, 80, 8, device.device)
    return (
        lambda: cores.map(_search, [folder for _ in device.run(call, [Clip(_speech())] * batch)]),
        _peer(folder, "GraniteSpeech5ForCTC", device, inputs),
    )


def _parakeet(folder: str, device: Any, batch: int, cores: Executor) -> Any:
    from asr.frames.networks.config import FeatureConfig
    from asr.gpu.features import parakeet_batch

    call = Call("transduce", folder, _USUAL, (transducer_pruning(_USUAL.beam),))
    # Equal clips would share their predictions.
    clips = [np.roll(_speech(), 1001 * index) for index in range(batch)]
    inputs = partial(parakeet_batch, clips, FeatureConfig(), 128, device.device)
    return lambda: device.run(call, list(map(Clip, clips))), _peer(
        folder, "ParakeetForTDT", device, inputs, max_new_tokens=1000
    )


def _whisper(folder: str, device: Any, batch: int, cores: Executor) -> Any:
    from asr.gpu.features import whisper_batch

    power, call = _power(len(_speech())), Call("search", folder, _USUAL, ((), _USUAL.beam))
    request = SearchRequest((), "en", np.zeros(len(power), bool), _TOKENS, _USUAL.beam)
    inputs = partial(whisper_batch, [power] * batch, device.device)
    return (
        lambda: device.run(call, [_question(_speech(), os.urandom(16), request) for _ in range(batch)]),
        _peer(
            folder,
            "WhisperForConditionalGeneration",
            device,
            lambda: (inputs(), None),
            max_new_tokens=_TOKENS,
        ),
    )


_TIMED = {"granite": _granite, "parakeet": _parakeet, "whisper": _whisper}
