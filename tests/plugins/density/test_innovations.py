import numpy as np
import pytest
from scipy import stats

from reconcast_plugins.density.garch.innovations import Innovations, picks
from tests.plugins.density.oracles import arch_distribution, pair_log_density


@pytest.mark.parametrize(
    "innovations", [Innovations(), Innovations(3.0), Innovations(40.0), Innovations(6.0, (-0.4,))]
)
def test_table_holds_archs_quantiles(innovations):
    distribution, shape = arch_distribution(innovations)
    cells = np.r_[0:65536:97, 65535]
    expected = distribution.ppf((cells + 0.5) / 65536, shape)
    np.testing.assert_allclose(innovations.table[cells], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "innovations", [Innovations(), Innovations(7.0), Innovations(7.0, (0.4, -0.2))]
)
def test_pair_table_follows_the_density(innovations):
    middles = np.arange(-2.995, 3, 0.01)
    points = np.stack(np.meshgrid(middles, middles, indexing="ij"), axis=-1).reshape(-1, 2)
    mass = np.exp(pair_log_density(innovations, points)).reshape(6, 100, 6, 100) * 1e-4
    pairs = innovations.pair_table
    counts, _, _ = np.histogram2d(*pairs.T, bins=6, range=[(-3, 3)] * 2)
    np.testing.assert_allclose(counts / len(pairs), mass.sum(axis=(1, 3)), atol=3e-4)
    np.testing.assert_allclose(pairs.mean(axis=0), 0, atol=2e-3)
    np.testing.assert_allclose(pairs.std(axis=0), 1, atol=5e-3)


def test_picks_are_uniform_and_uncorrelated():
    picked = picks(np.random.default_rng(0), 7, 20001).ravel() / 65536
    assert stats.kstest(picked, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(picked[1:], picked[:-1])[0, 1]) < 0.01
