"""Finds the speech in a stream of samples and packs it into windows."""

from asr.segmentation.cutting import cut_windows
from asr.segmentation.policy import Policy
from asr.segmentation.window import Window

__all__ = ["Policy", "Window", "cut_windows"]
