"""wav2vec2's config.json."""

import math
from typing import Any, Literal

from pydantic import PositiveInt, model_validator

from asr.frames.networks.config import Heads, Shapes, layer_shapes


class Wav2Vec2Config(Heads, frozen=True):
    vocab_size: PositiveInt = 32
    hidden_size: PositiveInt = 768
    num_hidden_layers: PositiveInt = 12
    num_attention_heads: PositiveInt = 12
    intermediate_size: PositiveInt = 3072
    hidden_act: Literal["gelu"] = "gelu"
    layer_norm_eps: float = 1e-5
    feat_extract_norm: Literal["group", "layer"] = "group"
    feat_extract_activation: Literal["gelu"] = "gelu"
    conv_dim: tuple[PositiveInt, ...] = (512,) * 7
    conv_stride: tuple[PositiveInt, ...] = (5, 2, 2, 2, 2, 2, 2)
    conv_kernel: tuple[PositiveInt, ...] = (10, 3, 3, 3, 3, 2, 2)
    conv_bias: bool = False
    num_conv_pos_embeddings: PositiveInt = 128
    num_conv_pos_embedding_groups: PositiveInt = 16
    do_stable_layer_norm: bool = False
    adapter_attn_dim: PositiveInt | None = None
    add_adapter: Literal[False] = False

    @model_validator(mode="after")
    def _describe_each_convolution(self) -> Any:
        if not len(self.conv_dim) == len(self.conv_stride) == len(self.conv_kernel) > 0:
            raise ValueError("conv_dim, conv_stride and conv_kernel must be of one length")
        return self

    @property
    def frame_samples(self) -> int:
        return math.prod(self.conv_stride)

    def shapes(self) -> Shapes:
        """Of tensors that show whether weights fit this configuration."""
        width, feed = self.hidden_size, "feed_forward.output_dense.weight"
        shapes: Shapes = {"lm_head.weight": (self.vocab_size, width)}
        for index, shape in enumerate(
            zip(self.conv_dim, (1, *self.conv_dim), self.conv_kernel, strict=False)
        ):
            shapes[f"feature_extractor.conv_layers.{index}.conv.weight"] = shape
        return shapes | layer_shapes(self.num_hidden_layers, feed, (width, self.intermediate_size))
