"""Attention in PyTorch, for training."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

_ROWS = 128


def attend(projected: Sequence[Tensor], heads: int, bias: Tensor | None) -> Tensor:
    """From queries, keys and values (rows, width), with a `bias` on the scores of every head.

    Without a bias, they are (examples, rows, width).
    """
    query, key, value = (each.unflatten(-1, (heads, -1)).transpose(-3, -2) for each in projected)
    if bias is None:
        return functional.scaled_dot_product_attention(query, key, value).transpose(1, 2).flatten(2)
    bias = bias.to(query)
    if query.is_cuda:
        fused = functional.scaled_dot_product_attention(
            query[None], key[None], value[None], torch.atleast_2d(bias)
        )
        return fused[0].transpose(0, 1).flatten(1)
    # In blocks the scores stay in the cache, which on a processor is faster than the fused kernel.
    query = query * query.shape[2] ** -0.5
    biases = bias.expand(query.shape[1], -1).split(_ROWS)

    def head(queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        blocks = zip(biases, queries.split(_ROWS), strict=True)
        return torch.cat([torch.addmm(own, rows, keys.T).softmax(dim=1) @ values for own, rows in blocks])

    return torch.cat(list(map(head, query.contiguous(), key.contiguous(), value.contiguous())), dim=1)


def causal_bias(length: int) -> Tensor:
    return torch.full((length, length), -1e4).triu(1)
