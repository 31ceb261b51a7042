"""The bootstrap, with and without groups."""

import tracemalloc

import joblib
import numpy as np
import pytest

from skrecip import Network, ReciprocityEstimator, ReciprocityWarning, bootstrap
from skrecip.datasets import make_p1
from tests.networks import make_random_matrix

A = make_random_matrix(80, 0.1)
PLANTED = make_p1(150, rho=2, mean_degree=12, groups=3, theta=2, random_state=0)
THIRDS = np.arange(150) // 50


@pytest.mark.slow
@pytest.mark.parametrize("interval", ["percentile", "studentised"])
def test_the_parametric_error_and_interval_agree_with_wald_on_a_large_network(interval):
    B = make_p1(150, rho=1, mean_degree=15, random_state=0)
    fitted, result = (
        ReciprocityEstimator("finite").fit(B),
        bootstrap(B, interval=interval, random_state=0),
    )
    assert result.bootstrap_distribution.shape == (999,)
    assert result.standard_error == pytest.approx(fitted.stderr_, rel=0.12)
    assert result.confidence_interval == pytest.approx(
        fitted.confidence_interval(), abs=0.4 * fitted.stderr_
    )


def test_percentile_and_basic_intervals_are_order_statistics():
    percentile, basic = (
        bootstrap(A, n_resamples=199, interval=kind, confidence_level=0.9, random_state=0)
        for kind in ("percentile", "basic")
    )
    ends = np.sort(percentile.bootstrap_distribution)[[9, 189]]
    assert percentile.confidence_interval == pytest.approx(ends)
    assert basic.confidence_interval == pytest.approx(2 * basic.rho - ends[::-1])
    assert basic.standard_error == np.std(basic.bootstrap_distribution, ddof=1)


@pytest.mark.parametrize("method", ["parametric", "nodes"])
@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_the_result_does_not_depend_on_the_workers(method, backend):
    serial = bootstrap(A, n_resamples=30, method=method, random_state=1)
    with joblib.parallel_config(backend=backend):
        parallel = bootstrap(A, n_resamples=30, method=method, random_state=1, n_jobs=2)
    np.testing.assert_array_equal(serial.bootstrap_distribution, parallel.bootstrap_distribution)
    assert serial.confidence_interval == parallel.confidence_interval
    assert len(set(serial.bootstrap_distribution)) == 30


@pytest.mark.slow
def test_the_node_bootstrap_matches_a_plain_one():
    rng, plain = np.random.default_rng(0), []
    for nodes in rng.integers(80, size=(400, 80)):
        B = np.where(nodes[:, None] == nodes, np.nan, A[np.ix_(nodes, nodes)])
        plain.append(ReciprocityEstimator("finite").fit(B).rho_)
    values = bootstrap(A, n_resamples=400, method="nodes", random_state=0).bootstrap_distribution
    assert values.mean() == pytest.approx(np.mean(plain), abs=0.06)
    assert values.std() == pytest.approx(np.std(plain), rel=0.2)


@pytest.mark.slow
def test_unobserved_dyads_stay_unobserved():
    B = make_random_matrix(120, 0.2).astype(float)
    B[np.random.default_rng([0, 1]).random(B.shape) < 0.3] = np.nan  # independent of the ties
    B[0] = np.nan
    fitted, result = (
        ReciprocityEstimator("finite").fit(B),
        bootstrap(B, n_resamples=400, random_state=0),
    )
    # Resamples with every dyad observed would have only about half the standard error.
    assert result.standard_error == pytest.approx(fitted.stderr_, rel=0.15)


def test_resamples_on_the_boundary_are_counted_and_kept():
    with pytest.warns(ReciprocityWarning, match="resamples lay on the boundary"):
        result = bootstrap(make_random_matrix(12, 0.2), n_resamples=200, random_state=0)
    values = result.bootstrap_distribution
    assert (
        result.n_boundary
        == np.sum(np.isnan(values) | np.isclose(np.abs(values), 2 * np.log(12)))
        > 0
    )
    assert f"{result.n_boundary} of the 200" in " ".join(result.summary().split())


@pytest.mark.parametrize("B", [A & ~A.T, A | A.T])
def test_a_network_on_the_boundary_gets_no_interval(B):
    with pytest.warns(ReciprocityWarning, match="no standard error. The exact test"):
        result = bootstrap(B, n_resamples=20, random_state=0)
    assert np.isnan([*result.confidence_interval, result.standard_error]).all()


@pytest.mark.slow
def test_a_large_sparse_network_is_never_dense_or_held_many_times():
    B = make_p1(25_000, rho=8, mean_degree=3, random_state=0)
    bootstrap(B, n_resamples=2)  # compiles
    peaks = []
    for n_resamples in (3, 20):
        tracemalloc.start()
        bootstrap(B, n_resamples=n_resamples, random_state=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0] < 25_000**2 / 20
    with pytest.raises(ValueError, match='method="parametric"'):
        bootstrap(B, method="nodes")


def test_progress_goes_to_standard_error_only_when_asked(capsys):
    bootstrap(A, n_resamples=5)
    assert capsys.readouterr() == ("", "")
    bootstrap(A, n_resamples=5, verbose=True)
    out, err = capsys.readouterr()
    assert (out, "Bootstrap" in err) == ("", True)


@pytest.mark.parametrize(
    "invalid",
    [{"n_resamples": 1}, {"method": "arcs"}, {"interval": "bca"}, {"confidence_level": 95}],
)
def test_an_invalid_parameter_is_named(invalid):
    with pytest.raises(ValueError, match=next(iter(invalid))):
        bootstrap(Network.from_edges([1], [2]), **invalid)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"interval": "studentised", "variance_method": "robust", "n_jobs": 2}]
)
def test_the_adjusted_bootstrap_agrees_with_the_adjusted_wald_interval(options):
    variance_method = options.get("variance_method", "finite")
    fitted = ReciprocityEstimator(variance_method).fit(PLANTED, adjust_for=THIRDS)
    result = bootstrap(PLANTED, adjust_for=THIRDS, n_resamples=399, random_state=0, **options)
    assert result.rho == fitted.rho_
    assert result.standard_error == pytest.approx(fitted.stderr_, rel=0.15)
    assert result.confidence_interval == pytest.approx(
        fitted.confidence_interval(), abs=0.6 * fitted.stderr_
    )
    assert "adjusted for 3 groups" in result.summary()


def test_resampled_nodes_keep_their_groups():
    result = bootstrap(PLANTED, adjust_for=THIRDS, method="nodes", n_resamples=40, random_state=0)
    assert result.bootstrap_distribution.mean() == pytest.approx(result.rho, abs=0.15)
    assert ReciprocityEstimator("finite").fit(PLANTED).rho_ > result.rho + 0.5


def test_a_bootstrap_with_no_information_within_groups_warns():
    with pytest.warns(ReciprocityWarning, match="A cycle count is zero"):
        result = bootstrap(make_random_matrix(12), adjust_for=range(12), n_resamples=9)
    assert np.isnan([*result.confidence_interval, result.standard_error]).all()


def test_unsupported_combinations_are_refused():
    with pytest.raises(ValueError, match='interval="studentised"'):
        bootstrap(PLANTED, variance_method="robust")
    with pytest.raises(ValueError, match="without groups or shards"):
        bootstrap(PLANTED, adjust_for=THIRDS, variance_method="simplified")
    with pytest.raises(ValueError, match="node bootstrap"):
        bootstrap(np.where(np.eye(150, k=1), np.nan, PLANTED.toarray()), adjust_for=THIRDS)


@pytest.mark.slow
def test_a_slow_chain_is_lengthened_and_past_a_limit_refused(monkeypatch):
    slow_mixing, halves = make_p1(800, rho=8, mean_degree=3, random_state=0), np.arange(800) % 2
    result = bootstrap(slow_mixing, adjust_for=halves, n_resamples=40, random_state=0)
    stderr = ReciprocityEstimator("finite").fit(slow_mixing, adjust_for=halves).stderr_
    assert result.standard_error == pytest.approx(stderr, rel=0.3)
    monkeypatch.setattr("skrecip.resampling._bootstrap.MAX_SWEEPS", 160)  # it starts at 150
    with pytest.raises(ValueError, match="change too rarely"):
        bootstrap(slow_mixing, adjust_for=halves, random_state=0)
