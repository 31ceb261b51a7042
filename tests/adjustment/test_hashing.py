"""A node's key depends only on the text of its id."""

import pandas as pd
import pyarrow as pa
import pytest

from skrecip._adjustment._hashing import hash_labels
from tests.adjustment.naive import hash_integer

TEXT_DTYPES = [object, "string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string())]


@pytest.mark.parametrize("dtype", TEXT_DTYPES, ids=str)
def test_text_that_spells_an_integer_has_its_key_and_other_text_has_its_own(dtype):
    integers = [0, 7, -7, 10**18, 2**63 - 1, -(2**63)]
    others = ["", "-", "-0", "07", "+7", "7 ", "7.0", "7\0", "\0" + "7", "a" * 8, "a" * 16, "é"]
    others += [str(n) for n in (2**63, -(2**63) - 1, 2**64 - 7, 2**64 + 7)]
    texts = pd.Series(["unused", *map(str, integers), *others], dtype=dtype)[1:]
    keys = hash_labels(texts).tolist()
    assert keys[: len(integers)] == [hash_integer(number) for number in integers]
    assert keys[len(integers) :] == [hash_labels(pd.Index([text]))[0] for text in others]
    assert len(set(keys)) == len(keys)


@pytest.mark.parametrize(
    ("ids", "dtype"),
    [
        ([7, -3], "int8"),
        ([7, -3], "Int32"),
        ([7, -3], "int64[pyarrow]"),
        ([7, -3], "float32"),
        ([7, -3], "category"),
        ([7, 2.5], "float64"),
        ([7, 2**64 - 1], "uint64"),
        ([7, 2**70, "a", 2.5, (1, 2)], object),
    ],
)
def test_a_number_has_the_key_of_its_text(ids, dtype):
    expected = hash_labels(pd.Series([str(label) for label in ids]))
    assert hash_labels(pd.Series(ids, dtype=dtype)).tolist() == expected.tolist()
