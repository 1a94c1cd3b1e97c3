"""Finding keywords in audio with an HMM's states, without transcribing it."""
