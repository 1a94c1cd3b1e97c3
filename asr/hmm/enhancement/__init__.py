"""The HMM's methods for noise: filters, model compensation, and feedback from an earlier pass."""
