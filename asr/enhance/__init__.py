"""Estimates of clean speech features from noisy ones, after Windmann (Paderborn, 2008)."""
