"""Saving a Parakeet model with all the files that NVIDIA's checkpoints have."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import transformers
from tokenizers import Tokenizer, decoders, models, pre_tokenizers


def save_parakeet(model: Any, pieces: Sequence[str], folder: Path) -> None:
    """`pieces` are its tokens from `<unk>` on, without the blank, which comes last."""
    config = model.config
    tokenizer = Tokenizer(
        models.BPE({piece: index for index, piece in enumerate(pieces)}, [], unk_token="<unk>")
    )
    tokenizer.pre_tokenizer, tokenizer.decoder = pre_tokenizers.Metaspace(), decoders.Metaspace()
    if is_transducer := config.model_type == "parakeet_tdt":
        tokenizer.add_special_tokens(["<blank>"])
        model.generation_config.decoder_start_token_id = config.blank_token_id
        outputs = range(config.vocab_size, config.vocab_size + len(config.durations))
        model.generation_config.suppress_tokens = list(outputs)
    model.save_pretrained(folder)
    transformers.ParakeetProcessor(
        transformers.ParakeetFeatureExtractor(feature_size=config.encoder_config.num_mel_bins),
        transformers.ParakeetTokenizer(
            tokenizer_object=tokenizer, unk_token="<unk>", pad_token="<unk>" if is_transducer else "<pad>"
        ),
    ).save_pretrained(folder)
