"""Small wav2vec2 and Parakeet models with seeded weights, saved by transformers. Each returns its model."""

import json

import torch
import transformers
from safetensors.torch import save_file

from recipes.parakeet_files import save_parakeet

LETTERS = ["<pad>", "<s>", "</s>", "<unk>", "|", *"ETAONIHSRDLUMWCFGYPBVK'XJQZ"]
PIECES = ["<unk>", "▁the", "▁and", "▁", "ing", *"abcdefghijklmnopqrstuvwxyz"]
XLS_R = {"feat_extract_norm": "layer", "do_stable_layer_norm": True, "conv_bias": True}
ALPHABETS = {"eng": "abcdefghij", "fra": "abcéèçà", "srp-script_latin": "čćž", "srp-script_cyrillic": "абвгд"}


def seeded(model, seed=0):
    """Give every weight, norm and bias a value that matters: transformers starts many at 0 or 1."""
    generator = torch.Generator().manual_seed(seed)
    for name, tensor in model.state_dict().items():
        if tensor.is_floating_point():
            noise = torch.randn(tensor.shape, generator=generator)
            if tensor.ndim > 1:
                tensor.copy_(noise / tensor[0].numel() ** 0.5)
            else:
                tensor.copy_(noise * 0.1 + name.endswith(("weight", "running_var")))
    return model.eval()


def wav2vec2(folder, **changes):
    sizes = {"hidden_size": 128, "num_attention_heads": 2, "num_hidden_layers": 2, "intermediate_size": 192}
    config = transformers.Wav2Vec2Config(**{**sizes, "conv_dim": (64,) * 7, **changes})
    model = seeded(transformers.Wav2Vec2ForCTC(config))
    model.save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(folder)
    (folder / "vocab.json").write_text(json.dumps({token: index for index, token in enumerate(LETTERS)}))
    return model


def mms(folder):
    """Heads of 80, as in the published model. `model.load_adapter(name)` switches its language."""
    wav2vec2(folder, **XLS_R, adapter_attn_dim=16, hidden_size=160)
    vocabularies = {}
    for seed, (language, alphabet) in enumerate(ALPHABETS.items(), 1):
        vocabularies[language] = {token: index for index, token in enumerate([*LETTERS[:5], *alphabet])}
        config = transformers.Wav2Vec2Config.from_pretrained(folder, vocab_size=len(vocabularies[language]))
        adapters = seeded(transformers.Wav2Vec2ForCTC(config), seed)._get_adapters()
        save_file(adapters, folder / f"adapter.{language}.safetensors")
    (folder / "vocab.json").write_text(json.dumps(vocabularies))
    return transformers.Wav2Vec2ForCTC.from_pretrained(folder, use_kernels=False).eval()


def parakeet(folder, kind, **changes):
    """`kind` is ctc or tdt. As published, the TDT model has 128 bands and no biases."""
    encoder = {"hidden_size": 64, "num_attention_heads": 2, "num_hidden_layers": 2, "intermediate_size": 128}
    encoder["subsampling_conv_channels"], blank = 32, len(PIECES)
    if kind == "ctc":
        config = transformers.ParakeetCTCConfig(
            encoder_config=encoder | changes, vocab_size=blank + 1, pad_token_id=blank
        )
        model = transformers.ParakeetForCTC(config)
    else:
        encoder |= {
            "num_mel_bins": 128,
            "scale_input": False,
            "attention_bias": False,
            "convolution_bias": False,
        }
        config = transformers.ParakeetTDTConfig(
            encoder_config=encoder | changes,
            vocab_size=blank + 1,
            blank_token_id=blank,
            pad_token_id=0,
            decoder_hidden_size=40,
        )
        model = transformers.ParakeetForTDT(config)
    save_parakeet(seeded(model), PIECES, folder)
    return model


def granite(folder):
    """Its blocks of attention are short, so that a few seconds fill several."""
    sizes = {"hidden_size": 64, "num_attention_heads": 2, "num_key_value_heads": 2, "head_dim": 32}
    encoder = sizes | {"num_hidden_layers": 4, "intermediate_size": 128, "context_size": 24}
    count = {"vocab_size": len(PIECES)}
    model = seeded(
        transformers.GraniteSpeech5ForCTC(
            transformers.GraniteSpeech5CTCConfig(encoder_config=encoder | count, **count)
        )
    )
    model.save_pretrained(folder)
    vocabulary = {piece: index for index, piece in enumerate(PIECES)}
    (folder / "tokenizer.json").write_text(json.dumps({"model": {"vocab": vocabulary}}))
    return model
