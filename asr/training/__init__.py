"""What runs only under `rehear train`. No other package may import PyTorch."""
