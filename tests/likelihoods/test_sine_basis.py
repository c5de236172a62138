"""The sine basis' own parts. `test_any_roots` holds an accelerator's `loglik` to dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import fft, linalg

from maest_jax._likelihoods.sine_sums import regress_in_sines
from maest_jax._likelihoods.sine_transform import make_basis, transform


@pytest.mark.parametrize(("width", "length"), [(1, None), (7, None), (641, None), (64, 37)])
def test_the_transform_is_the_orthonormal_dst(width, length, rng):
    x = rng.standard_normal(length or width)
    padded = np.pad(x, (0, width - len(x)))
    spectrum = jax.jit(lambda x, n: transform(x, make_basis(x, n)))(padded, length)
    values = np.ravel(spectrum, order="F")
    assert_allclose(values[: len(x)], fft.dst(x, type=1, norm="ortho"), atol=1e-12)
    assert not values[len(x) :].any()


def test_several_columns_give_generalised_least_squares(rng):
    columns = rng.standard_normal((4, 26))
    ma = np.array([0.3, -0.4, 1.1])

    @jax.jit
    def regress(columns):
        basis = make_basis(columns[0], None)
        spectra = [(transform(column, basis),) for column in columns]
        return regress_in_sines(jnp.zeros(0), jnp.asarray(ma), None, spectra, basis)

    covariance = linalg.toeplitz(reference.autocovariances(25, ma))
    cholesky = np.linalg.cholesky(covariance)
    y, *regressors = linalg.solve_triangular(cholesky, columns.T, lower=True).T
    coefficients, squares, *_ = np.linalg.lstsq(np.transpose(regressors), y, rcond=None)
    found = regress(columns)
    assert_allclose(found.coefficients, coefficients)
    assert_allclose(found.sum_of_squares, squares[0])
    assert_allclose(found.log_determinant, np.linalg.slogdet(covariance)[1])
