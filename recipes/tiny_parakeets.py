"""A tiny Parakeet of each kind for the tests, from the spoken digits. It needs PyTorch."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import soxr
import torch
import transformers
from torch.nn.utils.rnn import pad_sequence

from asr.frames.networks.config import FeatureConfig
from asr.frames.parakeet.features import parakeet_features
from benchmarks.corpus import DATA, RATE, read
from benchmarks.runner import ROOT
from recipes.output import target
from recipes.parakeet_files import save_parakeet

_SPELLINGS = ("▁ze ro", "▁one", "▁two", "▁three", "▁f our", "▁f ive", "▁s ix", "▁s even", "▁eight", "▁nine")
_PIECES = ["<unk>", *dict.fromkeys(piece for word in _SPELLINGS for piece in word.split())]
_BLANK = len(_PIECES)
_HELD_OUT_TAKES = 5  # the data set's own test split
_PASSES, _BATCH, _BINS = 4, 16, 80
_STEPS = {"ctc": 1500, "tdt": 1000}
_ENCODER = {
    **{"hidden_size": 64, "num_attention_heads": 2, "num_hidden_layers": 2, "intermediate_size": 128},
    **{"subsampling_conv_channels": 16, "scale_input": False, "initializer_range": 0.1},
    **dict.fromkeys(("dropout", "layerdrop", "activation_dropout", "attention_dropout"), 0.0),
}
_CARD = """---
language: en
license: cc-by-sa-4.0
---
A tiny Parakeet for tests, which knows the ten digits as six people speak them.
`python -m recipes tiny-parakeets` trained it on the Free Spoken Digit Dataset
(Zohar Jackson and contributors, CC BY-SA 4.0), without takes 0 to 4.
"""


def digit_strings(passes: int) -> Iterator[tuple[list[int], np.ndarray]]:
    """Strings of one to six digits by one speaker, with pauses and noise. A pass uses each take once."""
    random = np.random.default_rng(0)
    for speaker in sorted(path for path in (DATA / "digits").iterdir() if path.is_dir()):
        paths = sorted(speaker.glob("*.flac"))
        paths = [path for path in paths if int(path.stem.split("_")[2]) >= _HELD_OUT_TAKES]
        takes = [(int(path.name[0]), read(path)) for path in paths]
        for _ in range(passes):
            order = list(random.permutation(len(takes)))
            while order:
                chosen = [takes[order.pop()] for _ in range(min(int(random.integers(1, 7)), len(order)))]
                joined = np.concatenate(
                    [np.pad(take, random.integers(RATE // 5, size=2)) for _, take in chosen]
                )
                joined = soxr.resample(joined, RATE, RATE * random.uniform(0.9, 1.1), "LQ")
                level = joined.std() * 10 ** -random.uniform(0.7, 4)
                yield (
                    [digit for digit, _ in chosen],
                    joined + level * random.standard_normal(len(joined), "f"),
                )


def untrained(kind: str) -> Any:
    sizes = {"encoder_config": _ENCODER, "vocab_size": _BLANK + 1}
    if kind == "ctc":
        return transformers.ParakeetForCTC(transformers.ParakeetCTCConfig(**sizes, pad_token_id=_BLANK))
    config = transformers.ParakeetTDTConfig(
        **sizes, blank_token_id=_BLANK, pad_token_id=0, decoder_hidden_size=32
    )
    return transformers.ParakeetForTDT(config)


def train(model: Any, examples: list[tuple[torch.Tensor, torch.Tensor]], steps: int) -> None:
    """`examples` are features and tokens, sorted by length, so that a batch has little padding."""
    random, optimiser = np.random.default_rng(0), torch.optim.AdamW(model.parameters(), foreach=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, total_steps=steps, pct_start=0.15)
    for step in range(steps):
        reach = min(0.2 + 3 * step / steps, 1.0)  # short strings first
        first = random.integers(round(reach * (len(examples) - 8 * _BATCH)))
        features, tokens = zip(*examples[first : first + 8 * _BATCH : 8], strict=True)
        inputs = {
            "input_features": pad_sequence(list(features), True),
            "attention_mask": pad_sequence(
                [torch.ones(len(each), dtype=torch.long) for each in features], True
            ),
            "labels": pad_sequence(list(tokens), True, model.config.pad_token_id),
        }
        if model.config.model_type == "parakeet_tdt":
            inputs["decoder_input_ids"] = torch.nn.functional.pad(inputs["labels"], (1, 0), value=_BLANK)
        optimiser.zero_grad()
        (loss := model(**inputs).loss).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0, foreach=True)
        optimiser.step()
        schedule.step()
        if step % 100 == 0:
            print(f"step {step}: loss {loss.item():.3f}, {time.process_time():.0f} s", flush=True)
    model.eval()


def _example(digits: list[int], samples: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    tokens = [_PIECES.index(piece) for digit in digits for piece in _SPELLINGS[digit].split()]
    return torch.from_numpy(parakeet_features(samples, FeatureConfig(), _BINS)), torch.tensor(tokens)


def run(options: argparse.Namespace) -> None:
    examples = [_example(*string) for string in digit_strings(1 if options.quick else _PASSES)]
    examples.sort(key=lambda example: len(example[0]))
    folders = {kind: target(options, ROOT / "tests/frames/models" / f"parakeet-{kind}") for kind in _STEPS}
    for kind, steps in _STEPS.items():
        torch.manual_seed(0)
        model = untrained(kind)
        if kind == "tdt":  # It starts from the CTC model's encoder.
            first = transformers.ParakeetForCTC.from_pretrained(folders["ctc"])
            model.encoder.load_state_dict(first.encoder.state_dict())
        train(model, examples, 10 if options.quick else steps)
        save_parakeet(model.half(), _PIECES, folders[kind])
        (folders[kind] / "README.md").write_text(_CARD)
