"""The weights' correlation, against dense least squares, the ANOVA formulas and public data."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import linalg, sparse, stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from skrecip import Network, ReciprocityWarning, WeightedReciprocity, read_network
from skrecip._methods.weights import _pairs
from skrecip._reporting import ReportOptions, build_record
from skrecip.datasets import make_weighted

SCORES = make_weighted(12, kind="scores", random_state=0).toarray()


def fit_weights(A, adjust_for=None, covariates=None, **options):
    with warnings.catch_warnings(action="ignore", category=ReciprocityWarning):
        return WeightedReciprocity(**options).fit(A, adjust_for=adjust_for, covariates=covariates)


def get_numbers(fitted):
    return [fitted.correlation_, fitted.stderr_, *fitted.confidence_interval(), fitted.pvalue_]


def get_summary(fitted):
    return " ".join(fitted.summary().split())


def fit_densely(Y, is_paired, groups=None, terms=()):
    """Return r, its error, interval and p-value, from the whole design matrix and its rank."""
    i, j = np.nonzero(np.triu(is_paired, 1))
    groups = np.zeros(len(Y), int) if groups is None else groups
    copies = np.eye(len(Y) * (groups.max() + 1))
    at_i, at_j = copies[groups[j] * len(Y) + i], copies[groups[i] * len(Y) + j]
    designs = np.column_stack([at_i + at_j, *(term[i, j] for term in terms)]), at_i - at_j
    residuals, df = [], []
    for design, y in zip(designs, (Y[i, j] + Y[j, i], Y[i, j] - Y[j, i]), strict=True):
        basis = linalg.orth(design) if len(y) else design
        residuals.append(y - basis @ (basis.T @ y))
        df.append(len(y) - basis.shape[1])
    if min(df) < 1:
        return [np.nan] * 5
    (s, d), normal_variance = residuals, (1 / df[0] + 1 / df[1]) / 2
    z = np.log((s @ s / df[0]) / (d @ d / df[1])) / 2
    psi = (s**2 / (s @ s) - d**2 / (d @ d)) / 2
    by_node = sum(psi[(i == k) | (j == k)].sum() ** 2 for k in range(len(Y)))
    v = max(normal_variance, psi @ psi, by_node - psi @ psi)
    distribution, factor = stats.f(*df), np.sqrt(v / normal_variance)
    low, high = np.tanh(z - factor * np.log(distribution.ppf([0.975, 0.025])) / 2)
    pvalue = 2 * min(
        distribution.cdf(np.exp(2 * z / factor)), distribution.sf(np.exp(2 * z / factor))
    )
    return [np.tanh(z), (1 - np.tanh(z) ** 2) * np.sqrt(v), low, high, pvalue]


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
@parametrize_with_checks([WeightedReciprocity()])
def test_scikit_learn_accepts_the_estimator(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check skips itself
    check(estimator)


@pytest.mark.parametrize("n", [4, 5, 9, 30])
def test_a_complete_matrix_gives_the_anova_estimate(n):
    Y = make_weighted(n, kind="scores", random_state=n).toarray()
    rows, columns, grand = Y.sum(1) / (n - 1), Y.sum(0) / (n - 1), Y.sum() / (n * (n - 1))
    own, other, common = (n - 1) ** 2 / (n * (n - 2)), (n - 1) / (n * (n - 2)), (n - 1) / (n - 2)
    actor = own * rows + other * columns - common * grand
    partner = own * columns + other * rows - common * grand
    g = (Y - actor[:, None] - partner - grand) * (1 - np.eye(n))
    between = (((g + g.T) / 2) ** 2).sum() / ((n - 1) * (n - 2) / 2 - 1)
    within = ((g - g.T) ** 2).sum() / 2 / ((n - 1) * (n - 2))
    assert fit_weights(Y).correlation_ == pytest.approx(
        (between - within) / (between + within), abs=1e-10
    )


@given(
    st.integers(0, 10**6),
    st.sampled_from([0.08, 0.15, 0.3, 0.9]),
    st.integers(1, 3),
    st.integers(0, 2),
    st.sampled_from(["absent", "value"]),
    st.sampled_from(["log", "linear"]),
)
def test_any_set_of_pairs_gives_the_dense_fit(seed, density, n_groups, n_terms, zeros, scale):
    rng, n = np.random.default_rng(seed), 22
    W = make_weighted(n, density=density, unevenness=0.3, random_state=rng).toarray()
    W[rng.random((n, n)) < 0.1] = 0
    W[rng.random((n, n)) < 0.02] = np.nan
    groups = rng.integers(n_groups, size=n)
    terms = [X + X.T for X in rng.normal(size=(n_terms, n, n))]
    is_paired = W * W.T > 0 if zeros == "absent" else ~np.isnan(W + W.T)
    Y = W if scale == "linear" else np.log(W + (W == 0) if zeros == "absent" else W + 1)
    named = {f"x{k}": term for k, term in enumerate(terms)}
    fitted = fit_weights(W, groups, named, scale=scale, zeros=zeros)
    assert fitted.n_pairs_ == np.triu(is_paired, 1).sum()
    assume(fitted.status_ in ("ok", "too few pairs"))
    expected = fit_densely(Y, is_paired, groups, terms)
    assert get_numbers(fitted) == pytest.approx(expected, abs=1e-7, nan_ok=True)


def test_components_that_are_trees_rings_and_bipartite_give_the_dense_fit():
    def make_ring(n):
        return np.roll(np.eye(n), 1, axis=1)

    two_sided = np.kron([[0, 1], [0, 0]], np.ones((4, 4)))
    parts = [
        np.eye(9, k=1),
        make_ring(7),
        make_ring(8),
        two_sided,
        np.ones((5, 5)),
        np.zeros((2, 2)),
    ]
    is_paired = linalg.block_diag(*parts) > 0
    is_paired |= is_paired.T
    Y = make_weighted(len(is_paired), kind="scores", random_state=1).toarray() * is_paired
    assert get_numbers(fit_weights(Y)) == pytest.approx(fit_densely(Y, is_paired), abs=1e-8)


def make_lattice(n, steps):
    """Return a ring lattice with these offsets: the worst case for iteration."""
    first = np.tile(np.arange(n), len(steps))
    second = (first + np.repeat(steps, n)) % n
    weights = np.random.default_rng(0).normal(10, 1, 2 * len(first))
    ends = np.append(first, second), np.append(second, first)
    return sparse.csr_array((weights, ends))


@pytest.mark.parametrize("steps", [[1, 2], [1, 3]])
def test_each_of_the_solvers_gives_the_dense_fit(steps, monkeypatch):
    A = make_lattice(60, steps)
    expected = pytest.approx(fit_densely(A.toarray(), A.toarray() > 0), abs=1e-8)
    monkeypatch.setattr(_pairs, "INITIAL_ITERATIONS", 1)
    with monkeypatch.context() as only_direct:
        only_direct.setattr(_pairs, "MAX_ITERATIONS", 1)
        assert get_numbers(fit_weights(A)) == expected
    monkeypatch.setattr(_pairs, "MAX_FILL_RATIO", 0)
    assert get_numbers(fit_weights(A)) == expected
    monkeypatch.setattr(_pairs, "MAX_ITERATIONS", 1)
    with pytest.raises(ValueError, match="did not converge"):
        fit_weights(A)


def test_a_ring_of_a_hundred_thousand_nodes_is_solved():
    fitted = fit_weights(make_lattice(100_000, [1, 2]))
    assert abs(fitted.correlation_) < 4 * fitted.stderr_ < 0.02


@pytest.mark.parametrize(
    "change",
    [
        lambda Y: Y * 1e200,
        lambda Y: Y * 1e-200,
        lambda Y: Y + 1e7,
        lambda Y: Y + 1e6 * np.arange(12)[:, None] - 1e5 * np.arange(12) ** 2,
        lambda Y: -Y.T,
    ],
)
def test_units_origins_and_effects_of_nodes_leave_the_result_unchanged(change):
    Y = np.where(np.add.outer(np.arange(12), np.arange(12)) % 5, SCORES, np.nan)
    assert get_numbers(fit_weights(change(Y), scale="linear")) == pytest.approx(
        get_numbers(fit_weights(Y)), abs=1e-6
    )


@pytest.mark.parametrize(
    ("minimum", "maximum", "scale"), [(1, 10, "linear"), (1, 10.5, "log"), (-1, 500, "linear")]
)
def test_logarithms_are_taken_of_positive_weights_that_span_over_a_factor_of_ten(
    minimum, maximum, scale
):
    Y = SCORES / 2
    Y[0, 1], Y[0, 2] = minimum, maximum
    assert fit_weights(Y).scale_ == scale


@pytest.mark.filterwarnings("ignore:In the weights, repeated arcs")
def test_a_weight_without_a_logarithm_is_refused():
    for zeros in ("absent", "value"):
        with pytest.raises(ValueError, match=r'undefined for the weight -.*Use `scale="linear"`'):
            fit_weights(SCORES - 10, scale="log", zeros=zeros)
    i, j = np.nonzero(SCORES)
    weights = [*np.exp(SCORES[i, j]), -np.exp(SCORES[0, 1])]
    cancelled = Network.from_edges([*i, 0], [*j, 1], weights=weights)
    assert (fit_weights(cancelled).scale_, fit_weights(cancelled).n_pairs_) == ("linear", 66)


UPPER = np.triu(SCORES)


@pytest.mark.parametrize(
    ("A", "correlation", "cause"),
    [
        (SCORES > 0, np.nan, "same weight"),
        (SCORES[:3, :3], np.nan, "too few pairs"),
        (UPPER, np.nan, "too few pairs.*zeros='value'"),
        (np.zeros((5, 5)), np.nan, "too few pairs"),
        (np.add.outer(np.arange(9) / 7, 9 + np.arange(9) ** 0.5), np.nan, "no spread"),
        (UPPER + UPPER.T + np.arange(12) / 3, 1, "each direction was measured"),
        (UPPER + np.tril(25 - UPPER.T, -1), -1, "fixed sum"),
    ],
)
def test_data_that_cannot_give_an_error_get_the_cause_and_no_interval(A, correlation, cause):
    with pytest.warns(ReciprocityWarning, match=cause):
        fitted = WeightedReciprocity().fit(A)
    np.testing.assert_array_equal(get_numbers(fitted), [correlation, *[np.nan] * 4])
    assert "±" not in fitted.summary()


def test_a_covariate_collinear_with_the_node_effects_is_ignored_and_is_named():
    sizes = np.arange(12.0)
    near, both = np.abs(np.subtract.outer(sizes, sizes)), np.add.outer(sizes, sizes)
    terms = {"near": near, "both": both, "twice": 2 * near + 1, "none": 0 * near}
    with pytest.warns(ReciprocityWarning, match="'both', 'twice', 'none' had no effect"):
        fitted = WeightedReciprocity().fit(SCORES, covariates=terms)
    assert get_numbers(fitted) == pytest.approx(
        get_numbers(fit_weights(SCORES, covariates={"near": near}))
    )
    assert "adjusted for 'near' r correlates" in get_summary(fitted)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"kind": "ratings"}, "only 5 values"), ({"kind": "counts", "mean": 5}, "chance is about")],
)
def test_coarse_weights_are_warned_of(options, message):
    with pytest.warns(ReciprocityWarning, match=message):
        fitted = WeightedReciprocity().fit(make_weighted(40, random_state=0, **options))
    assert get_summary(fitted).count(message) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["amounts", "counts", "scores"])
def test_fine_weights_give_the_planted_correlation_without_a_warning(kind):
    A = make_weighted(300, correlation=-0.4, density=0.3, kind=kind, mean=900, random_state=0)
    fitted = WeightedReciprocity().fit(A)
    assert fitted.correlation_ == pytest.approx(-0.4, abs=0.03)
    assert A.nnz == 2 * fitted.n_pairs_ == 2 * round(0.3 * 300 * 299 / 2)
    assert fitted.confidence_interval().high < 0


def test_planted_groups_inflate_the_correlation_until_they_are_adjusted_for():
    A = make_weighted(120, correlation=0.2, groups=3, theta=2.0, random_state=0)
    assert fit_weights(A).correlation_ > 0.5
    assert fit_weights(A, np.arange(120) // 40).correlation_ == pytest.approx(0.2, abs=0.04)


def test_the_summary_says_what_r_is_and_which_pairs_were_excluded():
    Y = SCORES.copy()
    Y[0, 1], Y[2, 3], Y[4, 5] = np.nan, 0, 0
    fitted = pickle.loads(pickle.dumps(fit_weights(Y))).set_params(scale="log", zeros="value")
    low, high = fitted.confidence_interval()
    text = get_summary(fitted)
    assert text.startswith(f"r = {fitted.correlation_:.3f} ± {fitted.stderr_:.3f} (95% interval")
    for phrase in (
        f"{low:.3f} to {high:.3f}",
        "63 pairs tied both ways",
        "2 one-way and 1 unobserved are excluded",
    ):
        assert phrase in text


def test_the_interval_ends_at_zero_at_the_level_of_the_pvalue():
    fitted = fit_weights(make_weighted(15, correlation=0.3, tail_df=4, random_state=0), scale="log")
    assert min(np.abs(fitted.confidence_interval(1 - fitted.pvalue_))) < 1e-9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_weights(SCORES, scale="sqrt"), "scale must be one of"),
        (lambda: fit_weights(SCORES, zeros=0), "zeros must be one of"),
        (lambda: fit_weights(SCORES, covariates={"x": UPPER}), "must be symmetric"),
        (lambda: fit_weights(SCORES).confidence_interval(95), "between 0 and 1"),
        (lambda: fit_weights(make_lattice(10**6, [1]), zeros="value"), 'GiB.*zeros="absent"'),
        (lambda: make_weighted(9, correlation=1.5), "correlation must lie in"),
        (lambda: make_weighted(9, tail_df=2), "tail_df must lie in"),
        (lambda: make_weighted(10**7), "Lower the density"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")
def test_public_networks_give_the_reference_values(data):
    cases = json.loads((data / "reference-weighted.json").read_text())["correlation"]
    pairs = pd.read_csv(data / "weighted/korea-migration-pairs.csv")
    distance = pairs.pivot(index="source", columns="target", values="distance_km")
    assert len(cases) == 7
    for case, expected in cases.items():
        name, *words = case.split(", ")
        network = read_network(
            data / "weighted" / name,
            where={"time": 2020} if "time=2020" in words else None,
            nodes=data / "weighted/baboon-grooming-nodes.csv" if "baboon" in name else None,
        )
        fitted = fit_weights(
            network,
            "sex" if "for sex" in words else None,
            {"distance": np.log(distance)} if "with log distance" in words else None,
            zeros="value" if "zeros as values" in words else "absent",
        )
        record = build_record(fitted._result, ReportOptions())["weighted"]
        assert record["scale"] in words
        assert {key: record[key] for key in expected} == pytest.approx(expected, abs=1e-6), case


def test_covariates_get_the_coefficients_of_least_squares_and_no_smaller_an_error():
    rng, n = np.random.default_rng(0), 14
    far, kin = (matrix + matrix.T for matrix in rng.random((2, n, n)))
    flows = 20 - 3 * far + 0.5 * kin + rng.normal(size=(n, n)) + rng.normal(size=(n, 1))
    terms = {"far": 1e3 * far, "own": np.add.outer(range(n), range(n)), "kin": kin}
    with pytest.warns(ReciprocityWarning, match="'own' had no effect"):
        fitted = WeightedReciprocity(scale="linear").fit(flows, covariates=terms)
    i, j = np.triu_indices(n, 1)
    X = np.column_stack([1e3 * far[i, j], kin[i, j], np.eye(n)[i] + np.eye(n)[j]])
    coef, (squares,), *_ = np.linalg.lstsq(X, (flows + flows.T)[i, j] / 2, rcond=None)
    errors = np.sqrt(np.diag(np.linalg.inv(X.T @ X))[:2] * squares / (len(X) - n - 2))
    actual = pd.DataFrame(build_record(fitted._result, ReportOptions())["weighted"]["terms"])
    assert actual["coef"].tolist() == pytest.approx([coef[0], np.nan, coef[1]], nan_ok=True)
    assert (actual["stderr"].dropna() / errors).between(1 - 1e-6, 1.6).all()
    assert f"kin {coef[1]:.3f}" in get_summary(fitted)


def test_one_sided_pvalues_add_up_to_one_and_the_smaller_is_half_the_two_sided():
    inference = fit_weights(SCORES)._result.inference
    both, less, greater = (
        inference.test_hypothesis(0.2, side).pvalue[0] for side in ("two-sided", "less", "greater")
    )
    assert (less + greater, 2 * min(less, greater)) == pytest.approx((1, both))
