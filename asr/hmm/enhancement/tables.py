"""What enhancement and feedback know of clean speech: the file `enhancement.npz` of a model folder."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from asr.errors import ModelError
from asr.hmm.enhancement.prior import Dynamics, SpeechPrior
from asr.states.vts import Gaussians
from asr.support.archive import read_archive, write_archive
from asr.support.arrays import Floats

FILE_NAME = "enhancement.npz"
_KIND = "set of speech priors"


class PriorKey(NamedTuple):
    kind: str  # "gmm", "sldm", or "backward" for an SLDM of reversed speech.
    dynamic: bool
    components: int


class LinkedPrior(NamedTuple):
    prior: SpeechPrior
    given_state: Floats
    """P(component | HMM state) as (states, components), the table of FB1."""


@dataclass(frozen=True)
class Tables:
    """Cepstra are clean, and less their utterance's mean where the model subtracts it."""

    priors: Mapping[PriorKey, LinkedPrior]
    state_cepstra: Gaussians  # One a state, for FB2.
    cepstra: Gaussians  # Of all frames.
    features: Gaussians  # Of all frames, as the states score them.
    spliced_mean: Floats  # Of the cepstra that the model's transform takes in.
    spliced_covariance: Floats
    successions: Floats  # See `StateScorer`.

    def largest(self, kind: str, *, dynamic: bool = False, limit: float = float("inf")) -> LinkedPrior:
        keys = [key for key in self.priors if key[:2] == (kind, dynamic) and key.components <= limit]
        return self.priors[max(keys)]

    def save(self, folder: Path) -> None:
        write_archive(folder / FILE_NAME, _KIND, dict(self._arrays()))

    @classmethod
    def load(cls, folder: Path, state_count: int) -> "Tables":
        path = folder / FILE_NAME
        if not path.exists():
            raise ModelError(
                f'{path} is missing: run `rehear train prior`, or set method = "none" under [hmm]'
            )
        with read_archive(path, _KIND) as arrays:
            keys = [_parse(name) for name in arrays if name.endswith("/weights")]
            tables = cls(
                {key: _read_prior(arrays, _name(key)) for key in keys},
                Gaussians(*arrays["state_cepstra"]),
                Gaussians(*arrays["cepstra"]),
                Gaussians(*arrays["features"]),
                arrays["spliced_mean"],
                arrays["spliced_covariance"],
                arrays["successions"],
            )
        if len(tables.successions) != state_count:
            raise ModelError(f"{path} was made for another acoustic model: run `rehear train prior`")
        return tables

    def _arrays(self) -> Iterator[tuple[str, Any]]:
        yield from ((field, value) for field, value in vars(self).items() if field != "priors")
        for key, (prior, given_state) in self.priors.items():
            fields = {**vars(prior), **prior.dynamics._asdict(), "given_state": given_state}
            yield from (
                (f"{_name(key)}/{field}", value) for field, value in fields.items() if field != "dynamics"
            )


def _name(key: PriorKey) -> str:
    return f"{key.kind}/{'dynamic' if key.dynamic else 'static'}/{key.components}"


def _parse(name: str) -> PriorKey:
    kind, features, components, _ = name.split("/")
    return PriorKey(kind, features == "dynamic", int(components))


def _read_prior(arrays: Mapping[str, Any], name: str) -> LinkedPrior:
    fields = {field: arrays[f"{name}/{field}"] for field in ("selection", "weights", "mean", "covariance")}
    dynamics = Dynamics(*(arrays[f"{name}/{field}"] for field in Dynamics._fields))
    return LinkedPrior(SpeechPrior(dynamics=dynamics, **fields), arrays[f"{name}/given_state"])
