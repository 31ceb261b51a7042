from io import StringIO

import numpy as np
import pandas as pd
import pytest

from skrecip import P1Model, ReadError, ReciprocityRegression, as_network
from skrecip.io import read_pairs
from tests.networks import make_random_matrix

A = make_random_matrix(30)
NETWORK, N = as_network(A), len(A)
FAR = np.abs(np.subtract.outer(np.sin(np.arange(N)), np.sin(np.arange(N)))).round(3)
FIRST, SECOND = np.triu_indices(N, 1)
TABLE = pd.DataFrame({"kin": FIRST % 2, "a": FIRST, "b": SECOND, "far": FAR[FIRST, SECOND]})
IS_TIED = (A + A.T)[FIRST, SECOND] > 0


def fit_term(table, term="far", network=NETWORK):
    terms = read_pairs(table, network).resolve_terms([term])
    return ReciprocityRegression().fit(network, vary_with=terms).results_


def build_two_way_table(table):
    return pd.concat([table, table.rename(columns={"a": "b", "b": "a"})], ignore_index=True)


def save_table(table, path):
    {".parquet": table.to_parquet, ".xlsx": table.to_excel}[path.suffix](path)
    return path


@pytest.mark.parametrize(
    "make_source",
    [
        lambda _: TABLE,
        lambda _: build_two_way_table(TABLE).rename(columns={"a": "target", "b": "source"}),
        lambda _: TABLE[IS_TIED],
        lambda _: pd.concat([TABLE, TABLE.assign(a=TABLE["a"] + 100, far=9.0)], ignore_index=True),
        lambda _: StringIO(TABLE.to_csv(sep=";", decimal=",")),
        lambda directory: save_table(TABLE, directory / "pairs.parquet"),
        lambda directory: save_table(TABLE, directory / "pairs.xlsx"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*also the untied ones")
def test_a_column_gives_what_its_matrix_gives(make_source, tmp_path):
    expected = ReciprocityRegression().fit(NETWORK, vary_with={"far": FAR}).results_
    pd.testing.assert_frame_equal(fit_term(make_source(tmp_path)), expected)


def test_the_likelihood_takes_a_column_that_differs_by_direction_and_rho_does_not():
    table = build_two_way_table(TABLE).eval("far = far + a / 30 * (a > b)")
    matrix = table.pivot(index="a", columns="b", values="far").fillna(0).to_numpy()
    found = P1Model().fit(NETWORK, covariates=read_pairs(table, NETWORK).resolve_terms(["far"]))
    expected = P1Model().fit(NETWORK, covariates={"far": matrix})
    pd.testing.assert_frame_equal(found.results_, expected.results_)
    with pytest.raises(ValueError, match=r"symmetric.*'0', '1'"):
        fit_term(table)


@pytest.mark.parametrize(
    "lacks", [TABLE.drop, lambda row: TABLE.assign(far=TABLE["far"].drop(row))]
)
def test_a_tied_pair_without_a_value_is_named_unless_it_was_not_observed(lacks):
    row = IS_TIED.argmax()
    with pytest.raises(ValueError, match=f"no value for the pair '{FIRST[row]}', '{SECOND[row]}'"):
        fit_term(lacks(row))
    with_gap = A.astype(float)
    with_gap[FIRST[row], SECOND[row]] = np.nan
    assert fit_term(lacks(row), network=as_network(with_gap)).notna().all(axis=None)


@pytest.mark.parametrize(
    ("table", "term", "error", "message"),
    [
        (TABLE, "fra", ReadError, "no column 'fra'. Name one of 'kin', 'far'"),
        (TABLE.assign(far="near"), "far", ReadError, "'far' holds 'near', which is no number"),
        (TABLE.assign(a="x", b="y"), "far", ReadError, "no two columns name the network's nodes"),
        (TABLE.assign(far=np.where(FIRST, "999", "1,234")), "far", ReadError, "or thousands"),
        (TABLE[["a", "b"]], "far", ReadError, "besides the pair's two nodes"),
        (pd.concat([TABLE, TABLE[:1].assign(far=7)]), "far", ValueError, "two different.*'0', '1'"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(table, term, error, message):
    with pytest.raises(error, match=message):
        fit_term(table, term)


@pytest.mark.parametrize("code", [-99, "DK"])
def test_a_missing_code_is_no_value(code):
    table = TABLE.assign(
        far=TABLE["far"].astype(object).mask(TABLE.index == IS_TIED.argmax(), code)
    )
    pairs = read_pairs(StringIO(table.to_csv(index=False)), NETWORK, missing=code)
    with pytest.raises(ValueError, match="no value for the pair"):
        ReciprocityRegression().fit(NETWORK, vary_with=pairs.resolve_terms(["far"]))
