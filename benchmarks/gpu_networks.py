"""Checkpoints with seeded weights for `python -m benchmarks gpu`, of the published sizes or small."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
import transformers
from tokenizers import Tokenizer, models

_SMALL = {"hidden_size": 64, "num_attention_heads": 2, "num_hidden_layers": 2, "intermediate_size": 128}
_PEAKED = 8.0  # the deviation of logits, with which a few tokens lead, as in a trained network
_DURATION_LOGITS = (-8.0, -2.0, 0.0, -2.0, -8.0)  # six tokens a second
_WHISPER_MARKS = {"<|endoftext|>": 50256, "<|startoftranscript|>": 50257, "<|notimestamps|>": 50362}


def granite(folder: Path, texts: Sequence[str], *, is_small: bool) -> None:
    sizes = _SMALL | {"num_key_value_heads": 2, "head_dim": 32, "num_hidden_layers": 4} if is_small else {}
    model = transformers.GraniteSpeech5ForCTC(transformers.GraniteSpeech5CTCConfig(encoder_config=sizes))
    _spread(model.ctc_head, _PEAKED)
    _save(model, folder, texts)


def parakeet(folder: Path, texts: Sequence[str], *, is_small: bool) -> None:
    sizes = {"num_mel_bins": 128, "scale_input": False, **(_SMALL if is_small else {})}
    model = transformers.ParakeetForTDT(transformers.ParakeetTDTConfig(encoder_config=sizes))
    model.generation_config.decoder_start_token_id = blank = model.config.blank_token_id
    model.generation_config.suppress_tokens = list(range(blank + 1, model.joint.head.out_features))
    for layer in (model.encoder_projector, model.decoder.decoder_projector):
        _spread(layer, 1.0)
    _spread(head := model.joint.head, _PEAKED)
    head.weight.data[blank + 1 :], head.bias.data[blank + 1 :] = 0, torch.tensor(_DURATION_LOGITS)
    _save(model, folder, texts[:blank])


def wav2vec2(folder: Path, texts: Sequence[str], *, is_small: bool) -> None:
    # With AMX, PyTorch's bfloat16 convolution is wrong for groups of 4 or 8 channels. Real models have more.
    sizes = _SMALL | {"conv_dim": (32,) * 7, "num_conv_pos_embedding_groups": 1} if is_small else {}
    model = transformers.Wav2Vec2ForCTC(transformers.Wav2Vec2Config(**sizes))
    _spread(model.lm_head, _PEAKED)
    _save(model, folder, ())
    (folder / "vocab.json").write_text(json.dumps({"<pad>": 0, "|": 1, "a": 2}))


def whisper(folder: Path, texts: Sequence[str], *, is_small: bool) -> None:
    """whisper-small. With its output layer tied, a seeded one would only repeat a token."""
    layers, heads = (2, 1) if is_small else (12, 12)
    sizes = {"layers": layers, "attention_heads": heads, "ffn_dim": 256 * heads}
    own = {f"{side}_{key}": size for side in ("encoder", "decoder") for key, size in sizes.items()}
    config = transformers.WhisperConfig(
        vocab_size=51864, d_model=64 * heads, tie_word_embeddings=False, **own
    )
    model = transformers.WhisperForConditionalGeneration(config)
    model.generation_config = transformers.GenerationConfig(
        decoder_start_token_id=_WHISPER_MARKS["<|startoftranscript|>"],
        alignment_heads=[[layers - 1, head] for head in range(heads)],
    )
    torch.nn.init.normal_(model.model.decoder.embed_positions.weight)
    _spread(model.proj_out, _PEAKED)
    _save(model, folder, ())
    words = {f"Ġw{token}": token for token in range(50256)} | _WHISPER_MARKS
    Tokenizer(models.WordLevel(words, "Ġw0")).save(str(folder / "tokenizer.json"))


def _spread(layer: Any, deviation: float) -> None:
    torch.nn.init.normal_(layer.weight, std=deviation / layer.in_features**0.5)


def _save(model: Any, folder: Path, texts: Sequence[str]) -> None:
    transformers.logging.disable_progress_bar()
    model.to(torch.bfloat16).save_pretrained(folder)
    pieces = [{"id": token, "content": text} for token, text in enumerate(texts)]
    (folder / "tokenizer.json").write_text(json.dumps({"model": {"vocab": {}}, "added_tokens": pieces}))
