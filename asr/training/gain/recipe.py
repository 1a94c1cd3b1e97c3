"""How long each stage of training runs. The defaults made the shipped networks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GainRecipe:
    noise_clips: int = 2500
    steps: int = 2400
    tuning_steps: int = 400
    tuning_model: str = "openai/whisper-base"
    first_pass_model: str = "openai/whisper-tiny"
    first_pass_utterances: int = 400
    refiner_steps: int = 400
    refiner_tuning_steps: int = 120
