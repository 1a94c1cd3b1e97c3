"""Who spoke: embeddings of words, their clustering, and an HMM over the words."""
