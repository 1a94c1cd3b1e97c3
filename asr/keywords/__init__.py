"""Finding terms: in stored lattices by spelling and by sound, and in audio by HMM or by example."""
