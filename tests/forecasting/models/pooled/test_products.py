import numpy as np
import pytest

from forecasting.models.pooled.network import FIRST_STATE_INPUT, INPUTS, activations, layers_of, outputs_for
from forecasting.models.pooled.prior import shipped_weights
from forecasting.models.pooled.products import product


def numbers(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("rows", [1, 5, 6, 13])
@pytest.mark.parametrize(("lefts", "rights"), [(1, 3), (3, 1), (3, 3)])
def test_a_product_is_numpys(lefts, rights, rows):
    left, right = numbers(lefts, rows, 35), numbers(rights, 35, 96)
    np.testing.assert_allclose(product(left, right), left @ right, atol=1e-4)
    np.testing.assert_allclose(product(left, right, least=0), np.maximum(left @ right, 0), atol=1e-4)


def test_a_row_does_not_depend_on_the_rows_beside_it_and_nan_stays():
    left, right = numbers(13, 48), numbers(48, 48)
    left[4, 7] = np.nan
    together = product(left, right, least=0)[0]
    np.testing.assert_array_equal(together, [product(row[None], right, least=0)[0, 0] for row in left])
    assert np.isnan(together).all(axis=1).tolist() == [row == 4 for row in range(13)]


@pytest.mark.parametrize("right", [(2, 4, 50), (2, 5, 48), (3, 4, 48)])
def test_shapes_that_do_not_fit_are_refused(right):
    with pytest.raises(ValueError, match="cannot multiply"):
        product(numbers(2, 3, 4), numbers(*right))


def test_forecasts_use_the_network_that_is_trained():
    layers, inputs = layers_of(shipped_weights()), numbers(2, INPUTS, 144)
    inputs[:, FIRST_STATE_INPUT - 1] = 1
    np.testing.assert_allclose(outputs_for(layers, inputs), activations(layers, inputs)[2], atol=1e-4)
