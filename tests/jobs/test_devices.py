import ctypes
from contextlib import nullcontext

import pytest

from asr.errors import ModelError
from asr.support.devices import check_cuda
from jobs.execution import dispatch
from jobs.planning.recipe import Recipe
from jobs.spec import JobSpec


@pytest.mark.parametrize(("uses_gpu", "device"), [(True, "auto"), (False, "cpu")])
def test_a_recipe_that_has_no_use_for_a_gpu_gets_the_cores(monkeypatch, uses_gpu, device):
    monkeypatch.setattr(dispatch, "open_pool", lambda *_, **options: nullcontext(options))
    spec, recipe = JobSpec(sources=["calls"], out="results"), Recipe("name", None, 1, object, uses_gpu)
    with dispatch.open_workers(spec, recipe, None) as options:
        assert options["device"] == device


@pytest.mark.parametrize(("gpus", "cause"), [(0, "no NVIDIA GPU"), (1, "`gpu` extra")])
def test_cuda_needs_a_device_and_cublas(monkeypatch, gpus, cause):
    monkeypatch.setattr("ctranslate2.get_cuda_device_count", lambda: gpus)
    monkeypatch.setattr(ctypes, "CDLL", lambda _, load=ctypes.CDLL: load("libabsent.so"))
    with pytest.raises(ModelError, match=cause):
        check_cuda()
