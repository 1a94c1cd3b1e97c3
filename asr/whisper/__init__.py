"""Whisper checkpoints as a recogniser."""
