"""Front ends: from samples to the vectors that an HMM scores."""
