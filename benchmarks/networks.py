"""The networks of wav2vec2 and Parakeet against transformers, on one core and by processor time.

python -m benchmarks.networks errors      # greedy WER on librispeech-dev; minutes at first
python -m benchmarks.networks speed       # of a whole greedy transcription
python -m benchmarks.networks encoder     # Parakeet's: the agreement of its states, and its speed
python -m benchmarks.networks memory      # a worker's peak, from an empty cache
python -m benchmarks.networks runtimes    # our int8 layers against ONNX Runtime's
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from asr.frames.networks.checkpoint import Checkpoint, find_checkpoint
from asr.frames.networks.interface import Network, TokenTable
from asr.frames.networks.loading import load_network
from asr.frames.networks.parakeet import Parakeet
from asr.frames.networks.parakeet_features import parakeet_features
from asr.frames.networks.transducer import greedy_tokens
from asr.kernels.linear import Linear
from asr.scoring import count_errors, normalise, paired_bootstrap
from asr.support.cache import cache_root, cached_folder
from benchmarks.corpus import RATE, read, utterances_by_speaker

WAV2VEC2 = "facebook/wav2vec2-base-960h"
_TIMED_UTTERANCES = 10
_WORKER = """
import re, sys
from asr.records import Recording
from asr.settings import Settings
from asr.transcriber import Transcriber
recording = Recording("speech.wav", lambda: open(sys.argv[2], "rb"))
((_, result),) = Transcriber(Settings(model=sys.argv[1], second_pass="always")).transcribe([recording])
assert not isinstance(result, Exception), result
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def greedy_text(network: Network, table: TokenTable, samples: np.ndarray) -> str:
    outputs = network.encode(samples, "en")
    if network.transducer:
        return "".join(table.texts[token] for token in greedy_tokens(network.transducer, outputs))
    return "".join(table.texts[token] for token, _ in groupby(outputs.argmax(axis=1)))


def compare_speeds(runs: dict[str, Callable[[Any], object]], inputs: Sequence[Any], audio_s: float) -> None:
    """The runs take turns, so that a busy machine slows them alike. The first is the baseline."""
    spent = dict.fromkeys(runs, 0.0)
    for each in inputs:
        for name, run in runs.items():
            start = time.process_time()
            run(each)
            spent[name] += time.process_time() - start
    for name, seconds in spent.items():
        ratio = next(iter(spent.values())) / seconds
        print(f"  {name}: {audio_s / seconds:.1f} times real time, {ratio:.2f} times the first")


def greedy(name: str, corpus: str, every: int, *, only_speed: bool) -> None:
    import torch
    import transformers

    checkpoint = find_checkpoint(name)
    network, table = load_network(checkpoint), checkpoint.tokens()
    model, processor = _reference(checkpoint), transformers.AutoProcessor.from_pretrained(checkpoint.folder)

    @torch.inference_mode()
    def theirs(samples: np.ndarray) -> str:
        inputs = processor(samples, sampling_rate=RATE, return_tensors="pt")
        if checkpoint.reads_waveform:
            return processor.decode(model(inputs.input_values).logits[0].argmax(-1))
        with warnings.catch_warnings(action="ignore"):  # of its default length, which suffices
            generated = model.generate(**inputs)
        tokens = generated.sequences if checkpoint.is_transducer else generated
        return processor.batch_decode(tokens, skip_special_tokens=True)[0]

    def ours(samples: np.ndarray) -> str:
        return greedy_text(network, table, samples)

    def remembered(path: Path) -> str:
        def write(folder: Path) -> None:
            (folder / "text").write_text(theirs(read(path)))

        return (cached_folder(f"benchmarks/networks/{name}/{path.stem}", write) / "text").read_text()

    items = [item for spoken in utterances_by_speaker(corpus).values() for item in spoken][::every]
    if only_speed:
        clips = [read(item.path) for item in items[:: max(len(items) // _TIMED_UTTERANCES, 1)]]
        theirs(clips[0][:RATE]), ours(clips[0][:RATE])
        for title, timed in (("Utterances", clips), ("30 s", [np.concatenate(clips)[: 30 * RATE]])):
            print(title)
            compare_speeds({"transformers": theirs, "int8": ours}, timed, sum(map(len, timed)) / RATE)
        return
    texts = [remembered(item.path) for item in items], [ours(read(item.path)) for item in items]
    references = [normalise(item.text, "en") for item in items]
    baseline, errors = (
        [
            count_errors(words, normalise(text, "en")).errors
            for words, text in zip(references, each, strict=True)
        ]
        for each in texts
    )
    words = list(map(len, references))
    change = " ".join(f"{100 * each:+.2f}" for each in paired_bootstrap(errors, baseline, words))
    print(f"Greedy WER on {sum(words)} words: transformers {100 * sum(baseline) / sum(words):.2f}, ", end="")
    print(f"int8 {100 * sum(errors) / sum(words):.2f}; the change and its 95% interval: {change}")


def _reference(checkpoint: Checkpoint) -> Any:
    import transformers

    kind = transformers.ParakeetForTDT if checkpoint.is_transducer else transformers.AutoModelForCTC
    return kind.from_pretrained(checkpoint.folder, dtype="float32").eval()


def speech(seconds: int) -> np.ndarray:
    spoken = next(iter(utterances_by_speaker("librispeech-dev").values()))
    return np.concatenate([read(item.path) for item in spoken])[: seconds * RATE]


def encoder(name: str) -> None:
    import torch

    checkpoint = find_checkpoint(name)
    model = _reference(checkpoint)
    exact, fast = load_network(checkpoint, "float32"), load_network(checkpoint, "int8")
    assert isinstance(exact, Parakeet) and isinstance(fast, Parakeet)

    @torch.inference_mode()
    def theirs(features: np.ndarray) -> np.ndarray:
        return model.encoder(torch.from_numpy(features)[None]).last_hidden_state[0].numpy()

    bins = model.config.encoder_config.num_mel_bins
    short, *timed = (parakeet_features(speech(seconds), checkpoint.features, bins) for seconds in (3, 8, 30))
    expected = theirs(short)
    for network in (exact, fast):
        error = np.linalg.norm(network.states(short) - expected) / np.linalg.norm(expected)
        print(f"Relative error of the states in {network.precision}: {error:.1e}")
    for features in timed:
        print(f"The encoder on {len(features) // 100} s")
        compare_speeds({"transformers": theirs, "int8": fast.states}, [features] * 2, 2 * len(features) / 100)


def memory(name: str) -> None:
    """It includes packing the weights, the check of a first use, a second pass, and mapped files."""
    import soundfile

    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(audio := Path(folder, "speech.wav"), speech(30), RATE)
        caches = {"REHEAR_CACHE": folder, "NUMBA_CACHE_DIR": str(cache_root() / "kernels")}
        command = [sys.executable, "-c", _WORKER, name, str(audio)]
        peak = subprocess.run(command, env=os.environ | caches, stdout=subprocess.PIPE, check=True).stdout
    print(f"{name}: {int(peak) * 1024 / 1e9:.2f} GB")


def runtimes() -> None:
    """A feed-forward layer, which is most of the work, on the frames of 30 s."""
    import onnxruntime
    from onnx import TensorProto, helper, numpy_helper

    random, options = np.random.default_rng(0), onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    for name, frames, width in (("wav2vec2", 1500, 768), ("Parakeet", 375, 1024)):
        weight = random.integers(-127, 128, (width, 4 * width), np.int8)
        stored = {"weight": weight, "scales": np.ones(4 * width, np.float32)}
        graph = helper.make_graph(
            [helper.make_node("DynamicQuantizeMatMul", ["in", *stored], ["out"], domain="com.microsoft")],
            name,
            [helper.make_tensor_value_info("in", TensorProto.FLOAT, None)],
            [helper.make_tensor_value_info("out", TensorProto.FLOAT, None)],
            [numpy_helper.from_array(array, key) for key, array in stored.items()],
        )
        operators = [helper.make_opsetid("", 17), helper.make_opsetid("com.microsoft", 1)]
        model = helper.make_model(graph, opset_imports=operators, ir_version=8)
        session = onnxruntime.InferenceSession(model.SerializeToString(), options)
        ours = Linear.quantise(weight.T.astype(np.float32), stored["scales"])
        ours(rows := random.standard_normal((frames, width), np.float32))
        print(name)
        runs: dict[str, Any] = {
            "ONNX Runtime": lambda rows, run=session.run: run(None, {"in": rows}),
            "ours": ours,
        }
        compare_speeds(runs, [rows] * 30, 30 * 30)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["errors", "speed", "encoder", "memory", "runtimes"])
    parser.add_argument("--model", default=WAV2VEC2)
    parser.add_argument("--corpus", default="librispeech-dev")
    parser.add_argument("--every", type=int, default=1, help="Take only every Nth utterance.")
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", ORT_DISABLE_TELEMETRY="1")
    with threadpool_limits(1):
        if arguments.part in ("errors", "speed"):
            greedy(arguments.model, arguments.corpus, arguments.every, only_speed=arguments.part == "speed")
        elif arguments.part == "runtimes":
            runtimes()
        else:
            {"encoder": encoder, "memory": memory}[arguments.part](arguments.model)


if __name__ == "__main__":
    main()
