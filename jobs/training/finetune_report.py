"""What a fine-tuning run found, as it is stored beside the model and as it is printed."""

from pydantic import BaseModel

from asr.scoring import Interval
from asr.support.plurals import counted
from asr.training.finetune.recipe import VOTE

_FEWEST_UTTERANCES = 5  # resampling fewer says nothing


class FinetuneReport(BaseModel):
    version: int = 1
    model: str
    request: str
    """A digest of the sources and options, by which the same command knows that it has finished."""
    words: int
    unmatched_words: int
    unread_recordings: int
    faults: int
    training_s: float
    epochs: float
    held_out_s: float
    held_out_words: int
    held_out_utterances: int
    shares_a_recording: bool
    wer_before: float
    wer_after: float
    change: Interval
    has_calibrator: bool
    teacher: str | None = None
    is_applied: bool = True
    """Otherwise the folder has the weights that it started from."""
    stands_in_for: list[str] = []
    """The languages in whose routes it takes the place of `model`."""

    @property
    def is_better(self) -> bool:
        return self.change.high < 0 and self.held_out_utterances >= _FEWEST_UTTERANCES

    def lines(self) -> list[str]:
        lines = [
            f"Trained on {self.training_s / 60:.1f} min of speech for {self.epochs:.1f} epochs. "
            f"{self.unmatched_words} of {self.words} words did not match the audio and were left out."
        ]
        if self.unread_recordings:
            unread = counted(self.unread_recordings, "recording")
            lines.append(f"{unread} went unread: a longer --budget would use more.")
        change, low, high = (100 * value for value in self.change)
        interval = f"95% interval {low:+.1f} to {high:+.1f}"
        if self.held_out_utterances < _FEWEST_UTTERANCES:
            interval = "too little for an interval"
        lines.append(
            f"WER on {self.held_out_s / 60:.1f} min held out ({self.held_out_words} words, "
            "fillers and spellings normalised): "
            f"{self.wer_before:.1%} before, {self.wer_after:.1%} after, "
            f"{change:+.1f} points ({interval})."
        )
        if self.teacher == VOTE:
            lines.append("That is in added noise, against the vote's words: your own gain may be smaller.")
        elif self.teacher:
            lines.append(f"Where there was no transcript, errors count against the words of {self.teacher}.")
        if self.shares_a_recording:
            lines.append("One recording was both trained and tested on, so expect less gain on others.")
        if self.has_calibrator:
            lines.append("The calibrator was refitted.")
        if self.stands_in_for:
            lines.append(
                f"As --model, it takes the place of {self.model.partition('@')[0]} for "
                f"{', '.join(self.stands_in_for)}. The rest of the default stays."
            )
        return [*lines, self._verdict()]

    def _verdict(self) -> str:
        if self.is_better and self.teacher == VOTE:
            return "The new model is better in noise."
        if self.is_better:
            return (
                f"The new model is better: it makes {1 - self.wer_after / self.wer_before:.0%} fewer errors."
            )
        if self.wer_after < self.wer_before:
            return "The new model is no better beyond chance. More transcripts would tell."
        if self.is_applied:  # by release 0.2
            return f"The new model is no better. Keep using {self.model}."
        return f"The new model was no better, so the folder has the unchanged weights of {self.model}."
