import mpmath
import pytest

from engines.numerics.bivariate import bivariate_cdf, cdf


@pytest.mark.parametrize("correlation", [-0.99, 0.0, 0.6])
@pytest.mark.parametrize(("h", "k"), [(0, 0), (0, 1.2), (0, -1.2), (-0.7, 0), (1.5, -0.3), (-4, -3), (2, 2)])
def test_matches_its_integral(h, k, correlation):
    def density(angle):
        """Plackett's derivative by the correlation, with that written as a sine."""
        return mpmath.exp(-(h * h + k * k - 2 * h * k * mpmath.sin(angle)) / (2 * mpmath.cos(angle) ** 2))

    exact = mpmath.ncdf(h) * mpmath.ncdf(k) + mpmath.quad(density, [0, mpmath.asin(correlation)]) / (2 * mpmath.pi)
    assert bivariate_cdf(h, k, correlation) == pytest.approx(float(exact), abs=2e-15)


def test_limits():
    assert bivariate_cdf(0.3, 1.0, 1.0) == cdf(0.3)
    assert bivariate_cdf(0.3, 1.0, -1.0) == cdf(0.3) - cdf(-1.0)
    assert bivariate_cdf(float("inf"), 1.0, 0.4) == cdf(1.0)
    assert bivariate_cdf(-float("inf"), 1.0, 0.4) == 0.0
