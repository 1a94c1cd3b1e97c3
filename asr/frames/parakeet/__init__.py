"""NVIDIA's Parakeet, under a CTC head or a TDT transducer."""
