"""Each stage's share of a worker's time, and the encoder's speed beside this processor's int8 peak."""

import argparse
import os
import sys
import time
import timeit
from collections.abc import Sequence
from functools import partial

import numpy as np
from numba import njit
from threadpoolctl import threadpool_limits

from asr.features.mel import mel_power
from asr.kernels.linear import multiply_rows
from asr.kernels.panel import PANEL, TILE_ROWS
from asr.kernels.processor import instruction_set
from asr.kernels.simd import aligned_empty
from asr.settings import Settings
from asr.transcriber import Transcriber
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.engines import load_engine, plan_engine
from asr.whisper.tokens import Tokens
from benchmarks.corpus import RATE, Item, load_set, read
from cluster.actor import WORKER_ENVIRONMENT

_DEPTH, _TILES = 384, 100_000


@njit
def _repeat_tile(left: np.ndarray, panel: np.ndarray, out: np.ndarray) -> None:
    for index in range(_TILES):
        left[0] = index  # or the compiler would do the product once
        multiply_rows(
            TILE_ROWS, (left, 0, 2 * _DEPTH), (panel, 0), _DEPTH, (out, index % 2 * PANEL, 2 * PANEL), 0
        )


def peak_operations() -> float:
    """Of one tile whose operands never leave the first cache."""
    operands = np.ones(2 * TILE_ROWS * _DEPTH, np.uint8), aligned_empty((_DEPTH * PANEL,), np.int8)
    run = partial(_repeat_tile, *operands, aligned_empty((2 * TILE_ROWS * PANEL,), np.int32))
    return 2 * _TILES * TILE_ROWS * PANEL * _DEPTH / min(timeit.repeat(run, number=1, repeat=6))


def encoder_operations(model: str, engine_name: str) -> float:
    """The operations of a window over the time that it takes, with no position thinned out or merged."""
    settings = Settings.model_validate({"engine": engine_name, "thin_padding": False})
    checkpoint = find_checkpoint(model)
    engine = load_engine(
        settings, checkpoint, Tokens(checkpoint), plan_engine(settings, checkpoint, "cpu"), 1
    )
    config, positions = checkpoint.config, 1500
    width, power = (
        config["d_model"],
        mel_power(read(load_set("joined")[0].path)[: 30 * RATE], config["num_mel_bins"]),
    )
    products = (
        config["encoder_layers"] * (12 * width + 2 * positions) + 3 * width + 6 * config["num_mel_bins"]
    )
    if engine_name == "native":  # it also projects the decoder's keys and values
        products += 2 * width * config["decoder_layers"]
    return (
        2
        * positions
        * width
        * products
        / min(timeit.repeat(partial(engine.encode, power), number=1, repeat=4))
    )


def stage_shares(transcriber: Transcriber, items: Sequence[Item]) -> dict[str, float]:
    transcriber.stage_seconds.clear()
    start = time.perf_counter()
    list(transcriber.transcribe(item.recording() for item in items))
    total_s = time.perf_counter() - start
    return {stage: seconds / total_s for stage, seconds in transcriber.stage_seconds.most_common()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="base")
    model = parser.parse_args().model
    with threadpool_limits(1):
        print(f"int8 peak with {instruction_set()}: {peak_operations() / 1e9:.0f} GOP/s")
        for engine in ("native", "ctranslate2"):
            print(f"encoder, {engine}: {encoder_operations(model, engine) / 1e9:.0f} GOP/s")
        transcriber = Transcriber(Settings(model=model))
        stage_shares(transcriber, load_set("telephone")[:4])  # loads every kernel and model
        for name in ("joined", "noisy-third"):
            shares = stage_shares(transcriber, load_set(name)[:3])
            print(f"{name}:", ", ".join(f"{stage} {share:.0%}" for stage, share in shares.items()))


if __name__ == "__main__":
    if not WORKER_ENVIRONMENT.items() <= os.environ.items():  # The allocator reads it as a process starts.
        os.execve(sys.executable, sys.orig_argv, os.environ | WORKER_ENVIRONMENT)
    main()
