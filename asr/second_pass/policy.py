"""Which windows are decoded again."""

from asr.denoise.analysis import Analysis
from asr.recogniser.decoding import Decoding
from asr.settings import Settings

_LEAST_ERROR_RATE = 0.055
_LEAST_ERROR_RATE_FOR_SECOND_MODEL = 0.08
_HIGHEST_SNR_DB = 14.0
_SWAMPED_DB = 3.0  # in such noise Whisper is as sure of what it invents as of what it hears


def wants_second_pass(first: Decoding, settings: Settings) -> bool:
    """Enhancement can gain only where there is noise to remove and there are errors to mend."""
    if settings.second_pass != "auto":
        return settings.second_pass == "always"
    if settings.second_model:
        return first.expected_error_rate >= _LEAST_ERROR_RATE_FOR_SECOND_MODEL
    if not isinstance(
        first.noise, Analysis
    ):  # A recogniser that models the noise spares clean speech itself.
        return True
    snr_db = first.snr_db()
    is_swamped = bool(first.words) and snr_db <= _SWAMPED_DB
    return is_swamped or (first.expected_error_rate >= _LEAST_ERROR_RATE and snr_db <= _HIGHEST_SNR_DB)
