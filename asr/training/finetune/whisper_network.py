"""Whisper for fine-tuning."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from asr.segmentation.window import Window
from asr.support.arrays import Float32
from asr.training.finetune.network import UPDATE_SCALE, Example, TunableNetwork, divergence
from asr.training.layers import Layer, Norm
from asr.training.low_rank import Arithmetic, LowRankLinear
from asr.whisper.checkpoint import Checkpoint
from asr.whisper.features import encoder_input, thinned_positions
from asr.whisper.tokens import Tokens

_PADDING_STRIDE = 8  # as in the native engine
# Lengths are rounded up to these, as PyTorch compiles and keeps a kernel for every shape that it meets.
_POSITION_STEP, _TOKEN_STEP = 64, 16


class AdaptedWhisper(TunableNetwork):
    def __init__(self, checkpoint: Checkpoint, rank: int, arithmetic: Arithmetic) -> None:
        super().__init__()
        self._tokens, self._bins = Tokens(checkpoint), checkpoint.config["num_mel_bins"]

        def table(array: Float32, dtype: torch.dtype = torch.float32) -> Tensor:
            return nn.Buffer(torch.tensor(array, dtype=dtype), persistent=False)

        def layers(side: str) -> nn.ModuleList:
            count = checkpoint.config[f"{side}_layers"]
            return nn.ModuleList(
                Layer(checkpoint, side, index, arithmetic, rank, UPDATE_SCALE) for index in range(count)
            )

        self.stem = nn.ModuleList(
            LowRankLinear(checkpoint, [f"encoder.conv{n}"], arithmetic, 0) for n in (1, 2)
        )
        self.audio_positions = table(checkpoint.tensors["encoder.embed_positions.weight"])
        self.text_positions = table(checkpoint.tensors["decoder.embed_positions.weight"])
        self.embeddings = table(checkpoint.tensors["decoder.embed_tokens.weight"], torch.float16)
        self.projection = table(checkpoint.output_projection(), arithmetic.dtype)
        self.encoder, self.encoder_norm = layers("encoder"), Norm(checkpoint, "encoder.layer_norm")
        self.decoder, self.decoder_norm = layers("decoder"), Norm(checkpoint, "decoder.layer_norm")

    def forward(self, power: Float32, tokens: Sequence[int]) -> Tensor:
        """For mel powers (frames, bins), the logits (tokens, vocabulary) of what follows each token."""
        audio, log_counts = self._encode(power)
        padded = [*tokens, *[0] * (-len(tokens) % _TOKEN_STEP)][: len(self.text_positions)]
        hidden = self.embeddings[padded] + self.text_positions[: len(padded)]
        for layer in self.decoder:
            hidden = layer(hidden, log_counts, audio)
        states = self.decoder_norm(hidden).to(self.projection.dtype)
        return functional.linear(states, self.projection)[: len(tokens)].float()

    def tokens(self, parts: Sequence[tuple[str, bool]]) -> list[tuple[int, bool]] | None:
        found = [(token, is_label) for text, is_label in parts for token in self._tokens.encode(text)]
        return found if len(found) <= self._tokens.longest_text else None

    def loss(self, example: Example) -> Tensor:
        scores = self._log_probabilities(example)
        own = scores[range(len(scores)), [*example.tokens, self._tokens.end]]
        return -own @ own.new_tensor([*example.is_label, True])

    def drift(self, example: Example) -> Tensor:
        with self.at_strength(0):
            plain = self._log_probabilities(example)
        return divergence(plain, self._log_probabilities(example)).sum()

    def _log_probabilities(self, example: Example) -> Tensor:
        power, prompt = Window(example.samples).mel_power(self._bins), self._tokens.prompt(example.language)
        # The search never writes the control tokens that follow the end token, so they are left alone.
        logits = self(power, [*prompt, *example.tokens])[len(prompt) - 1 :, : self._tokens.end + 1]
        return logits.log_softmax(1)

    def _encode(self, power: Float32) -> tuple[Tensor, Tensor]:
        device, length = self.projection.device, len(power) // 2
        positions, counts = thinned_positions(length + -length % _POSITION_STEP, _PADDING_STRIDE)
        kept, log_counts = torch.tensor(positions, device=device), torch.tensor(counts, device=device).log()

        def patches(frames: Tensor, stride: int) -> Tensor:
            return functional.pad(frames, (0, 0, 1, 1)).unfold(0, 3, stride)

        features = torch.tensor(encoder_input(power), device=device)
        hidden = functional.gelu(self.stem[0](patches(features, 1).flatten(1)))
        hidden = functional.gelu(self.stem[1](patches(hidden, 2)[kept].flatten(1)))
        hidden = hidden + self.audio_positions[kept]
        for layer in self.encoder:
            hidden = layer(hidden, log_counts)
        return self.encoder_norm(hidden).to(self.projection.dtype), log_counts
