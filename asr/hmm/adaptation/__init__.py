"""Fitting a trained HMM to new speakers and channels, and sharpening it against its own confusions."""
