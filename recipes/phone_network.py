"""The network that places the edges of English words. It needs PyTorch.

The labels are the spotting HMM's alignment of clean librispeech-train. The network hears that speech faster
and slower, in rooms, in noise, under another talker and through a telephone's band.
"""

import argparse
from collections.abc import Iterator

import numpy as np
import soxr
import torch

from asr.features.mel import mel_power
from asr.hmm.storage import load_model
from asr.language.lexicon import cmu_lexicon
from asr.pipeline.spotting.spotter import SHIPPED_MODEL
from asr.states.graph_builder import GraphBuilder
from asr.support.archive import write_archive
from asr.whisper.phone_network import BANDS, DILATIONS, KIND, SHIPPED, STATES_A_PHONE, network_input
from benchmarks.corpus import DATA, RATE, add_noise, read, readers
from benchmarks.noises import make_noise
from recipes.output import target
from recipes.tuning_sets import in_a_room

_UTTERANCES_A_SPEAKER, _VERSIONS = 20, 2
_WIDTH, _EPOCHS, _BATCH, _CROP = 80, 5, 16, 128
_PRIOR_WEIGHT = 0.5  # of the states' log frequencies that is taken off the outputs
_LAG_FRAMES = 1.25  # the HMM's frames are numbered by where they begin, and these by their middles


def _aligned(limit: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each utterance's samples, and each frame's state."""
    model, lexicon = load_model(SHIPPED_MODEL), cmu_lexicon()
    builder = GraphBuilder(lexicon, model.acoustic.tying)
    for items in readers(held_out=False).values():
        known = [item for item in items if all(word in lexicon for word in item.text.lower().split())]
        for item in known[-limit:]:
            samples, graph = read(item.path), builder.transcript(item.text.lower().split())
            statics = model.front_end.statics(soxr.resample(samples, RATE, model.front_end.sample_rate))
            path = model.acoustic.align(graph, model.transform.apply(statics), beam=300)
            phones, _, steps = graph.positions[path.nodes].T
            yield samples, np.where(phones, 1 + STATES_A_PHONE * (phones - 1) + steps, 0)


def _examples(limit: int) -> list[np.ndarray]:
    random, utterances, examples = np.random.default_rng(0), list(_aligned(limit)), []
    noises = [read(path)[: 30 * RATE] for path in sorted((DATA / "ambience").glob("*.flac"))]
    noises += [make_noise(name, random).astype(np.float32) for name in ("roar", "motor") * 3]
    for clean, states in utterances * _VERSIONS:
        speed = random.uniform(0.88, 1.2)
        samples = soxr.resample(clean, RATE * speed, RATE, "LQ")
        if random.random() < 0.3:
            samples = in_a_room(samples, random)
        if random.random() < 0.25:
            talker = utterances[random.integers(len(utterances))][0]
            samples = add_noise(samples, talker, random.uniform(6, 25))
        if random.random() < 0.6:
            noise = noises[random.integers(len(noises))]
            samples = add_noise(samples, np.roll(noise, random.integers(len(noise))), random.uniform(3, 35))
        power = mel_power(samples.astype(np.float32))
        power *= np.exp(np.interp(np.arange(80), np.linspace(0, 79, 6), random.normal(0, 1, 6)))
        if random.random() < 0.2:
            power[:, : random.integers(8)] *= 1e-3
            power[:, random.integers(58, 64) :] *= 1e-6
        frames = np.rint(np.arange(len(power)) * speed - _LAG_FRAMES).astype(int)
        own = states.take(frames, mode="clip")
        if random.random() < 0.15:  # a noise gate
            power[own == 0] *= 10 ** -random.uniform(0, 5)
        examples.append((network_input(power).astype(np.float16), own.astype(np.uint8)))
    return [np.concatenate(column) for column in zip(*examples, strict=True)]


def _trained(inputs: np.ndarray, states: np.ndarray, state_count: int) -> list[np.ndarray]:
    """The layers as they are stored: (inputs + 1, outputs), the biases last."""
    torch.manual_seed(0)
    sizes = [BANDS] + [_WIDTH] * (len(DILATIONS) - 1)
    hidden = [torch.nn.Conv1d(size, _WIDTH, 3, dilation=d) for size, d in zip(sizes, DILATIONS, strict=True)]
    output = torch.nn.Conv1d(_WIDTH, state_count, 1)
    network = torch.nn.Sequential(*(part for layer in hidden for part in (layer, torch.nn.ReLU())), output)
    steps, reach, random = _EPOCHS * len(states) // (_BATCH * _CROP), sum(DILATIONS), np.random.default_rng(0)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=steps, pct_start=0.1)
    for step in range(steps):
        frames = random.integers(len(states) - _CROP, size=(_BATCH, 1)) + np.arange(_CROP)
        logits = network(torch.from_numpy(inputs[frames]).float().transpose(1, 2))
        labels = torch.from_numpy(states[frames[:, reach:-reach]]).long()
        loss = torch.nn.functional.cross_entropy(logits, labels)
        optimiser.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        optimiser.step()
        schedule.step()
        if step % 500 == 0:
            print(f"step {step} of {steps}: loss {loss.item():.2f}", flush=True)
    layers = []
    for layer in (*hidden, output):
        weights, biases = (part.detach().numpy() for part in layer.parameters())
        layers.append(np.vstack([weights.T.reshape(-1, len(biases)), biases]))
    layers[-1][-1] -= _PRIOR_WEIGHT * np.log(np.bincount(states, minlength=state_count) + 100)
    return layers


def run(options: argparse.Namespace) -> None:
    phones = load_model(SHIPPED_MODEL).acoustic.tying.phones[1:]
    inputs, states = _examples(1 if options.quick else _UTTERANCES_A_SPEAKER)
    layers = _trained(inputs, states, 1 + STATES_A_PHONE * len(phones))
    arrays = {f"layer_{index}": layer.astype(np.float16) for index, layer in enumerate(layers)}
    write_archive(target(options, SHIPPED), KIND, {"phones": np.array(phones), **arrays})
