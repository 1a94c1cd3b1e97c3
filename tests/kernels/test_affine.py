import numpy as np
import pytest

from asr.kernels.affine import Affine


@pytest.mark.parametrize(("count", "outputs"), [(0, 16), (1, 1), (7, 121), (200, 80)])
def test_a_layer_is_numpys_product_of_its_columns(count, outputs):
    random = np.random.default_rng(0)
    rows, weights, bias = (
        random.normal(size=shape).astype(np.float32) for shape in ((count, 50), (37, outputs), outputs)
    )
    layer, expected = Affine.of(weights, bias), rows[:, 13:].astype(float) @ weights + bias
    np.testing.assert_allclose(layer(rows, 13), expected, atol=1e-4)
    np.testing.assert_allclose(layer(rows, 13, rectified=True), expected.clip(min=0), atol=1e-4)
    with pytest.raises(ValueError, match="expected 37 columns"):
        layer(rows, 14)
