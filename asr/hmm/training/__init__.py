"""Training an HMM and its speech priors from transcribed audio."""
