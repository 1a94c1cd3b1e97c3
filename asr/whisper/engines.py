"""Which engine runs a checkpoint on this machine."""

from asr.errors import ModelError
from asr.kernels.processor import instruction_set
from asr.settings import Settings
from asr.whisper.checkpoint import Checkpoint
from asr.whisper.engine import Engine, EnginePlan
from asr.whisper.tokens import Tokens

_HEAD_SIZE = 64
# The first that the card has. Those from before 2017 have no fast float16.
_GPU_PRECISIONS = {"auto": ("float16", "int8_float32"), "int8": ("int8_float16", "int8_float32")}


def plan_engine(settings: Settings, checkpoint: Checkpoint, device: str) -> EnginePlan:
    if settings.precision == "float32":
        return EnginePlan("ctranslate2", device, "float32", batch_size=8)
    if device == "cuda" and settings.engine != "native":
        import ctranslate2

        supported = ctranslate2.get_supported_compute_types("cuda")
        usable = (each for each in _GPU_PRECISIONS[settings.precision] if each in supported)
        precision = next(usable, "float32")
        return EnginePlan("ctranslate2", "cuda", precision, batch_size=32)
    config = checkpoint.config
    head_sizes = {config["d_model"] / config[f"{side}_attention_heads"] for side in ("encoder", "decoder")}
    is_served = instruction_set() and head_sizes == {_HEAD_SIZE} and checkpoint.alignment_heads
    if settings.engine == "native" and not is_served:
        raise ModelError(
            f"{checkpoint.name}: the native engine needs an x86-64 processor with AVX2, "
            f"attention heads of size {_HEAD_SIZE}, and alignment_heads in generation_config.json"
        )
    name = "native" if is_served and settings.engine != "ctranslate2" else "ctranslate2"
    return EnginePlan(name, "cpu", "int8", batch_size=8)


def load_engine(
    settings: Settings, checkpoint: Checkpoint, tokens: Tokens, plan: EnginePlan, threads: int
) -> Engine:
    if plan.name == "native":
        from asr.whisper.native.engine import NativeEngine

        return NativeEngine(checkpoint, tokens, thin_padding=settings.thin_padding)
    from asr.whisper.ct2_engine import Ct2Engine

    return Ct2Engine(checkpoint, tokens, plan, threads)
