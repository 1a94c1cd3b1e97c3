"""Converting a checkpoint to CTranslate2's format, without PyTorch."""

import shutil
from itertools import product
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from asr.support.cache import cached_folder
from asr.whisper.checkpoint import Checkpoint


def converted_folder(checkpoint: Checkpoint, quantization: str = "int8") -> Path:
    name = f"ctranslate2-v1/{checkpoint.content_fingerprint}-{quantization}"
    return cached_folder(name, lambda folder: _convert(checkpoint, quantization, folder))


def _convert(checkpoint: Checkpoint, quantization: str, folder: Path) -> None:
    from ctranslate2.specs import WhisperSpec

    config = checkpoint.config
    spec = WhisperSpec(
        config["encoder_layers"],
        config["encoder_attention_heads"],
        config["decoder_layers"],
        config["decoder_attention_heads"],
    )
    _fill_weights(spec, checkpoint)

    tokenizer = Tokenizer.from_file(str(checkpoint.tokenizer_file))
    tokens = [tokenizer.id_to_token(index) for index in range(config["vocab_size"])]
    known = [token for token in tokens if token is not None]
    spec.register_vocabulary(known + [f"<|{0.02 * step:.2f}|>" for step in range(len(tokens) - len(known))])
    spec.config.suppress_ids = checkpoint.generation.get("suppress_tokens") or []
    spec.config.suppress_ids_begin = checkpoint.generation.get("begin_suppress_tokens") or []
    layers, heads = config["decoder_layers"], config["decoder_attention_heads"]
    upper_half = list(product(range(layers // 2, layers), range(heads)))
    spec.config.alignment_heads = checkpoint.alignment_heads or upper_half
    if checkpoint.is_multilingual:
        spec.config.lang_ids = sorted(tokenizer.token_to_id(f"<|{code}|>") for code in checkpoint.languages)
    spec.validate()
    spec.optimize(quantization=quantization)
    spec.save(str(folder))
    shutil.copyfile(checkpoint.tokenizer_file, folder / "tokenizer.json")


def _fill_weights(spec: Any, checkpoint: Checkpoint) -> None:
    def linear(target: Any, *names: str) -> None:
        target.weight, target.bias = checkpoint.linear(*names)

    def norm(target: Any, name: str) -> None:
        target.gamma, target.beta = checkpoint.tensors[f"{name}.weight"], checkpoint.tensors[f"{name}.bias"]

    for side, stack in (("encoder", spec.encoder), ("decoder", spec.decoder)):
        stack.position_encodings.encodings = checkpoint.tensors[f"{side}.embed_positions.weight"]
        norm(stack.layer_norm, f"{side}.layer_norm")
        for index, layer in enumerate(stack.layer):
            own, cross = f"{side}.layers.{index}.self_attn", f"{side}.layers.{index}.encoder_attn"
            norm(layer.self_attention.layer_norm, f"{own}_layer_norm")
            linear(layer.self_attention.linear[0], f"{own}.q_proj", f"{own}.k_proj", f"{own}.v_proj")
            linear(layer.self_attention.linear[1], f"{own}.out_proj")
            norm(layer.ffn.layer_norm, f"{side}.layers.{index}.final_layer_norm")
            linear(layer.ffn.linear_0, f"{side}.layers.{index}.fc1")
            linear(layer.ffn.linear_1, f"{side}.layers.{index}.fc2")
            if side == "decoder":
                norm(layer.attention.layer_norm, f"{cross}_layer_norm")
                linear(layer.attention.linear[0], f"{cross}.q_proj")
                linear(layer.attention.linear[1], f"{cross}.k_proj", f"{cross}.v_proj")
                linear(layer.attention.linear[2], f"{cross}.out_proj")
    linear(spec.encoder.conv1, "encoder.conv1")
    linear(spec.encoder.conv2, "encoder.conv2")
    spec.decoder.embeddings.weight = checkpoint.tensors["decoder.embed_tokens.weight"]
    spec.decoder.projection.weight = checkpoint.output_projection()
