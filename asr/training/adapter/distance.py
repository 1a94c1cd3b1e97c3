"""How far encoder states lie from the teacher's, in the directions that the decoder reads.

Most of a state's variance is voice and channel, which no word depends on. The Fisher information of the
tokens says which directions count, so that matching states approximates the KL divergence over tokens, with
a target at every position.
"""

import torch
from torch import Tensor, nn

from asr.training.gain.optimiser import compute_dtype

_PLAIN_SHARE = 0.2  # of the distance, in which all channels count alike
_SMOOTHING = 0.02
_MEMORY = 0.995
_STRIDE = 3  # neighbouring positions say much the same


class StateDistance(nn.Module):
    """Its metric follows the states and gradients that it is shown."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.fisher = nn.Buffer(torch.eye(width) / width)
        self.covariance = nn.Buffer(torch.zeros(width, width))
        self.count = nn.Buffer(torch.zeros(()))

    def observe_gradient(self, gradient: Tensor) -> None:
        rows = gradient[::_STRIDE].float()
        rows = rows / (rows.norm(dim=1, keepdim=True).sqrt() + 1e-12)  # or a few positions would be all
        if (norm := rows.norm()) > 0 and norm.isfinite():
            self.fisher.mul_(_MEMORY).addmm_((rows / norm).T, rows / norm)

    def forward(self, actual: Tensor, wanted: Tensor) -> Tensor:
        """The mean over positions. It is not squared, so that hopeless ones do not drown the rest."""
        self.count.mul_(_MEMORY).add_(1)
        self.covariance.lerp_(wanted[::_STRIDE].T.cov(), 1 / self.count)
        plain = torch.diag(1 / (self.covariance.diag() + 1e-6)) / len(self.fisher)
        metric = torch.lerp(
            self.fisher / ((self.fisher * self.covariance).sum() + 1e-12), plain, _PLAIN_SHARE
        )
        errors = actual - wanted
        squares = ((errors.to(compute_dtype()) @ metric.to(compute_dtype())) * errors).sum(dim=1)
        return (squares.clamp(min=0) + _SMOOTHING).sqrt().mean()
