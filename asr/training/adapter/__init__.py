"""Training of the adapter through which Whisper's encoder reads noisy audio in the second pass."""
