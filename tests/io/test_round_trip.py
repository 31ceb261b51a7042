"""Every format and layout round-trips, under each compression, encoding and line ending."""

import bz2
import gzip
import io
import lzma
from random import Random

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from skrecip import Network, ReadError, read_network
from tests.io import writers
from tests.io.known import get_error_message, parse_suggested_commands
from tests.io.writers import FORMATS, LAYOUTS, as_bytes, draw_labelled_matrix
from tests.networks import list_arcs

pytestmark = pytest.mark.filterwarnings("ignore::skrecip.ReciprocityWarning")


def write_macos_zip(data):
    return writers.write_zip({"data/network": data, "__MACOSX/data/._network": b"\0"})


COMPRESSORS = st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress, write_macos_zip])
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
LINE_ENDS = st.sampled_from(["\n", "\r\n", "\r"])


def assert_round_trips(data, A, names, variant, encoding="utf-8"):
    options = {} if "utf-8" in encoding else {"encoding": encoding}
    try:
        network = read_network(io.BytesIO(data), **options)
    except ReadError as error:
        if "'NA' looks like a missing value" not in str(error):
            raise
        # In an edge list that label is ambiguous. The last suggested command keeps it as a node.
        network = read_network(
            io.BytesIO(data), **parse_suggested_commands(get_error_message(data, **options))[-1]
        )
    assert network.n_nodes == len(A), network.origin
    if variant.startswith("bare"):
        order = np.argsort([int(node) for node in network.nodes])
        np.testing.assert_array_equal(network.adjacency.toarray()[np.ix_(order, order)], A)
    else:
        assert list_arcs(network) == set(writers.list_named_arcs(A, names)), network.origin


def is_recognisable(layout, names):
    """Non-consecutive numeric labels on only one axis are indistinguishable from values."""
    styles = [style for style, known in writers.NAMES.items() if known[: len(names)] == names]
    if layout == "edges, unknown names":
        return styles != ["awkward"]  # among such labels, the header may be an arc
    return not (layout.endswith("only") and styles[0] in ("ids", "padded"))


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=25)
@given(
    network=draw_labelled_matrix(),
    delimiter=st.sampled_from(",;\t "),
    style=st.fixed_dictionaries(dict.fromkeys(("title", "blank", "comma"), st.booleans())),
    padding=st.sampled_from(["", "  "]),
    encoding=ENCODINGS,
    line_end=LINE_ENDS,
)
def test_text_tables_round_trip(layout, network, delimiter, style, padding, encoding, line_end):
    assume(is_recognisable(layout, network[1]))
    text = writers.format_text_table(LAYOUTS[layout](*network), delimiter, padding=padding, **style)
    assert_round_trips(text.replace("\n", line_end).encode(encoding), *network, layout, encoding)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=5)
@given(network=draw_labelled_matrix(), offset=st.booleans())
def test_sheets_round_trip(layout, network, offset):
    assume(is_recognisable(layout, network[1]))
    rows = LAYOUTS[layout](*network)
    if offset:
        rows = [["Our survey"], [], *(["", *row] for row in rows)]
    assert_round_trips(writers.write_xlsx(ties=rows), *network, layout)


@pytest.mark.parametrize("variant", FORMATS)
@settings(max_examples=12)
@given(network=draw_labelled_matrix(), compress=COMPRESSORS, encoding=ENCODINGS, line_end=LINE_ENDS)
def test_every_format_round_trips(variant, network, compress, encoding, line_end):
    A, _ = network
    assume((A != A.T).any())
    content = FORMATS[variant](*network)
    if isinstance(content, str):
        content = content.replace("\n", line_end).encode(encoding)
    else:
        encoding = "utf-8"
    assert_round_trips(compress(content), *network, variant, encoding)


@pytest.mark.slow
@pytest.mark.parametrize("variant", [*FORMATS, *LAYOUTS])
@settings(max_examples=25)
@given(
    network=draw_labelled_matrix(),
    compress=st.sampled_from([bytes, bytes, gzip.compress, write_macos_zip]),
    seed=st.integers(0, 2**32),
)
def test_a_damaged_file_gives_a_network_or_a_read_error(variant, network, compress, seed):
    random = Random(seed)
    content = (
        FORMATS[variant](*network)
        if variant in FORMATS
        else writers.format_text_table(LAYOUTS[variant](*network))
    )
    data = bytearray(compress(as_bytes(content)))
    for _ in range(random.choice([1, 1, 3, 10])):
        start = random.randrange(len(data) + 1)
        end = start + random.choice([0, 1, 1, 5, 40, len(data)])
        data[start:end] = random.choice(
            [
                b"",
                b"",
                random.randbytes(1),
                *b'" \n , ; - 0 9999999999999 * [ < : # e \t'.split(b" "),
                b" ",
            ]
        )
    try:
        assert isinstance(read_network(io.BytesIO(data)), Network)
    except ReadError as error:
        assert str(error).startswith("stream")  # noqa: PT017
