"""Enhanced features for Whisper's second pass: a learned gain, refined by phone-state feedback."""
