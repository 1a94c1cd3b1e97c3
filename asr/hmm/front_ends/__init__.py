"""The features that an HMM is trained on and decodes."""
