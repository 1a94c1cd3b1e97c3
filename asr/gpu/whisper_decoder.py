"""transformers' Whisper layers, with an attention that weighs thinned padding and shows where it looks.

A row of the decoder's batch is one view of a window. Its hypotheses lie along the sequence axis, where a mask
lets each see only its own past. So they share the audio's keys and values, and the cache is never reordered.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import scaled_dot_product_attention

from asr.whisper.alignment import LOOK_POSITIONS


class Encoded(NamedTuple):
    states: Tensor  # (rows, keys, width), those of the audio first
    weights: Tensor
    """(rows, 1 or tokens, keys): the log of how many positions each key stands for."""


class Decoded(NamedTuple):
    states: Tensor  # (rows, tokens, width), in float32
    focus: Tensor  # (rows, tokens, keys): the attention of the heads that follow the audio, summed


class Cache(NamedTuple):
    """For each layer, keys and values of (2, rows, heads, places, a head's width)."""

    audio: Iterable[Tensor]
    text: Iterable[Tensor]
    columns: Tensor
    """The places in `text` that new tokens fill."""


def encode(encoder: Any, features: Tensor, positions: Tensor, weights: Tensor | None) -> Tensor:
    """As the encoder's own `forward`, for only those `positions` of (rows, keys)."""
    gelu = torch.nn.functional.gelu
    hidden = gelu(encoder.conv2(gelu(encoder.conv1(features)))).mT + encoder.embed_positions.weight
    hidden = hidden.take_along_dim(positions[..., None], 1)
    for layer in encoder.layers:
        hidden = layer(hidden, None if weights is None else weights[:, None])
    return encoder.layer_norm(hidden)


def audio_memories(model: Any, states: Tensor) -> Iterator[Tensor]:
    """`Cache.audio`"""
    return (_memory(layer.encoder_attn, states) for layer in model.model.decoder.layers)


def decode(
    model: Any, encoded: Encoded, tokens: Tensor, places: Tensor, sees: Tensor, cache: Cache | None = None
) -> Decoded:
    """`tokens` are (rows, tokens), at those `places` in their texts.

    `sees` is (rows, tokens, those tokens or the cache's places).
    """
    decoder, focus = model.model.decoder, list[Tensor]()
    hidden = decoder.embed_tokens(tokens) + decoder.embed_positions.weight[places]
    mask = torch.where(sees[:, None], 0, -torch.inf).to(hidden.dtype)
    texts = iter(cache.text if cache else ())
    for layer, audio in zip(
        decoder.layers, cache.audio if cache else audio_memories(model, encoded.states), strict=True
    ):
        text = _memory(layer.self_attn, rows := layer.self_attn_layer_norm(hidden))
        if cache:
            text = next(texts).index_copy_(3, cache.columns, text)
        hidden = hidden + _attend(layer.self_attn, rows, text, mask, focus)
        rows = layer.encoder_attn_layer_norm(hidden)
        hidden = hidden + _attend(layer.encoder_attn, rows, audio, encoded.weights[:, None], focus)
        hidden = hidden + layer.fc2(layer.activation_fn(layer.fc1(layer.final_layer_norm(hidden))))
    return Decoded(decoder.layer_norm(hidden).float(), torch.stack(focus).sum(0))


def follow_heads(model: Any, heads: list[tuple[int, int]]) -> None:
    """Name the (layer, head) pairs whose attention makes up `focus`."""
    for index, layer in enumerate(model.model.decoder.layers):
        attention = layer.encoder_attn
        shares = torch.tensor([((index, head) in heads) / len(heads) for head in range(attention.num_heads)])
        attention.focus_shares = shares.to(model.device) if shares.any() else None


def looks(focus: Tensor, is_audio: Tensor) -> Tensor:
    """As `asr.whisper.alignment.looks`, the centres alone."""
    totals = focus.cumsum(-1)
    masses = totals - torch.nn.functional.pad(totals, (LOOK_POSITIONS, -LOOK_POSITIONS))
    return ((masses * is_audio).argmax(-1) - LOOK_POSITIONS // 2).clamp(min=0)


def _memory(attention: Any, rows: Tensor) -> Tensor:
    return torch.stack([_by_head(attention, each(rows)) for each in (attention.k_proj, attention.v_proj)])


def _by_head(attention: Any, rows: Tensor) -> Tensor:
    return rows.unflatten(2, (attention.num_heads, -1)).transpose(1, 2)


def _attend(attention: Any, rows: Tensor, memory: Tensor, mask: Tensor, focus: list[Tensor]) -> Tensor:
    queries, (keys, values) = _by_head(attention, attention.q_proj(rows)), memory
    if (shares := getattr(attention, "focus_shares", None)) is None:
        read = scaled_dot_product_attention(queries, keys, values, mask)
    else:
        weights = ((queries @ keys.mT).float() * attention.scaling + mask).softmax(-1)
        focus.append((weights * shares[:, None, None]).sum(1))
        read = weights.to(values.dtype) @ values
    return attention.out_proj(read.transpose(1, 2).flatten(2))
