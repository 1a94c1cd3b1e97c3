"""The GMM-HMM recogniser: models, training, alignment and search."""
