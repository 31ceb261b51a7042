"""Invalid input raises one ReadError that names the file, the line and the cause."""

import bz2
import gzip
import io
import lzma
import sys
import warnings

import numpy as np
import pytest
from scipy import sparse

from skrecip import ReadError, read_network
from tests.io.writers import as_bytes, capture_bytes, write_xlsx, write_zip

MTX = "%%MatrixMarket matrix coordinate real "
PEOPLE_AND_CLUBS = "".join(f"p{k},club{k % 3}\n" for k in range(12))


def write_npz(**changes):
    parts = {"format": b"csr", "shape": [2, 2], "data": [1], "indices": [1], "indptr": [0, 1, 1]}
    return capture_bytes(lambda out: np.savez(out, **parts | changes))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n", "empty"),
        ("# only a comment\n", "no row of data"),
        ("source,target\n", "line 1: .*no row of data"),
        ("name,friend1\n", "line 1: .*no row of data"),
        (",Ann,Bo,Cy\n", "line 1: .*no row of data"),
        ("a,b,c,d,\n0,1,0,0,w\n1,0,1,0,x\n0,0,0,1,y\n1,0,0,0,z\n", "not clear which"),
        ("a\nb\nc\n", "only one column"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "line 1: .*not valid utf-8"),
        (b"from,to\n\1\2\n", "line 2: .*binary"),
        (gzip.compress(gzip.compress(b"a,b\n")), "compressed twice"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "encrypted Office file"),
        ("<!DOCTYPE html><html>Not found</html>", "web page"),
        ("from,to,weight\na,b,1\nb,a\n", "line 3: expected 3 fields, found 2"),
        ("from,to\na,b\nLee, Ann,b\nb,a\n", "line 3: expected 2 fields, found 3"),
        ("1 2\n2 3\n2 1\n3", "line 4: expected 2 fields, found 1"),
        ('from,to\na,b\n"b,a\nc,a\n', "line 3: a quote"),
        ("from,to\na,b\n,a\n", "line 3: the sender is empty"),
        ("from,to,weight\na,b,1\nb,c,2\nb,a,high\n", "line 4: 'high' is not a finite number"),
        ("from,to,weight\na,b,1\nb,c,2\nb,a,1e999\n", "line 4: .* not a finite number"),
        ("0 1 0 1\n1 0 1\n0 0 0 1\n1 0 0 0\n", "line 2: .*3 values"),
        (",a,b,c\na,0,1,0\nb,1,0,0,1\nc,0,0,0\n", "line 3: .*4 values"),
        (",a,b,c,d\na,0,1,0,1\nb,1,0,0,1\nc,0,0,0,0\n", "'d' must have both a row and a column"),
        ("0 1 0 1 1\n1 0 1 0 0\n0 0 0 1 1\n", "two-mode or truncated"),
        (",e1,e2,e3\na,0,1,0\nb,1,0,1\nc,1,1,0\n", "two-mode"),
        ("person,club\n" + PEOPLE_AND_CLUBS, "two-mode"),
        ("1 2 3\n2 3 4\n3 4 1\n4 1 2\n", "`format='edgelist'`"),
        ("% bip unweighted\n1 1\n", "line 1: .*two-mode"),
        ("% sym unweighted\n1 2\n", "line 1: .*undirected"),
        ("% asym unweighted\n% 1 5000000000 5000000000\n1 2\n", "line 2: .*limit"),
        ("# Undirected graph: x.txt\n1\t2\n", "undirected"),
        ("Source,Target,Type\na,b,Undirected\n", "undirected"),
        ("*Vertices 3\n*Arcs\n*Edges\n1 2\n", "undirected"),
        ("*Vertices 5 2\n*Arcs\n1 3\n", "line 1: .*two-mode"),
        ("*Vertices 2\n*Arcs\n1 2\n1 3\n", "line 4: .*'3', which was not declared"),
        ("*Vertices 2\n*Matrix\n0 1 1\n0\n", "line 3: .*ragged"),
        ("*Vertices 3000000000\n", "line 1: .*limit"),
        ("dl n=3000000000 data:\n", "limit"),
        ("dl n=90000 data:\n0 1\n", "line 2: .*ragged or missing"),
        ("dl n=2 nm=2000000000 data:\n", "limit"),
        ("dl nr=2 nc=3 data:\n", "two-mode"),
        ("dl n=2 format=lowerhalf data:\n", "undirected"),
        ("dl n=2 format=edgelist1\ndata:\n1 3\n", "line 3: .*not declared"),
        ("graph [ node [ id 1 ] ]", "undirected"),
        (
            "graph [ directed 1\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]",
            "line 3: .*not declared",
        ),
        ("graph [ directed 1 node [ id 1 ]", "truncated"),
        ("graph [ " + "a [ " * 100_000, "nesting limit"),
        ("<graphml>" + "<a>" * 100_000, "nesting limit"),
        ('<!DOCTYPE graphml [<!ENTITY a "aaaa">]>\n<graphml>&a;</graphml>', "line 1: .*entities"),
        ('<graphml>\n<graph edgedefault="directed"><node id="a"', "line 2: .*truncated"),
        ('<gexf><graph><nodes><node id="a"/></nodes></graph></gexf>', "undirected"),
        (MTX + "symmetric\n2 2 1\n2 1 1\n", "undirected"),
        (MTX + "general\n2 3 1\n2 1 1\n", "line 2: .*two-mode"),
        (MTX + "general\n3000000000 3000000000 0\n", "line 2: .*limit"),
        (MTX + "general\n2 2 90000000000\n2 1 1\n", "truncated"),
        (MTX + "general\n2 2 1\n2 1 0,5\n", "line 3: .*plain number"),
        (MTX + "general\n2 2 1\n3 1 1\n", "[Ll]ine 3"),
        (capture_bytes(lambda out: np.save(out, np.array([[{}]]))), "pickled"),
        (capture_bytes(lambda out: np.save(out, np.eye(99)))[:200], "truncated"),
        (capture_bytes(lambda out: sparse.save_npz(out, sparse.csr_array((2, 3)))), "two-mode"),
        (write_npz(data=np.array([{}])), "pickled"),
        (write_npz(indices=[10**8]), "damaged"),
        (write_npz(shape=[3 * 10**9] * 2), "limit"),
        (gzip.compress(b"a b\n" * 99)[:-9], "truncated"),
        (write_xlsx(ties=[("a", "b")])[:-50], "truncated"),
        (b"\0ne".join(write_zip({"one": "a b"}).rsplit(b"one", 1)), "not a valid zip"),
        (write_zip({"one": "from to\na b\nb a", "two": "ego alter\na b\nb a"}), "'one', 'two'"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_bad_input_gets_one_message_with_the_file_and_line(content, message, tmp_path):
    path = tmp_path / "ties.dat"
    path.write_bytes(as_bytes(content))
    with pytest.raises(ReadError, match=f"ties.dat.*{message}"):
        read_network(path)


def test_a_decompression_bomb_is_refused():
    with pytest.raises(ReadError, match="expands past the limit of 128 MiB and 200 times"):
        read_network(io.BytesIO(gzip.compress(b"1" * 2**22) * 1000))


@pytest.mark.parametrize("size", [2**13, 2**25])
def test_a_file_of_zeros_is_refused(size, tmp_path):
    path = tmp_path / "ties.csv"
    path.write_bytes(bytes(size))
    with pytest.raises(ReadError, match="only zero bytes"):
        read_network(path)


@pytest.mark.parametrize(
    "pack",
    [
        bz2.compress,
        lzma.compress,
        lambda data: write_zip({"ties": data}),
        lambda data: write_zip({"first": data[::2], "second": data[::2]}),
    ],
    ids=["bz2", "xz", "zip", "zip of parts"],
)
def test_the_expansion_limit_holds_for_each_kind_of_compression(pack, monkeypatch):
    monkeypatch.setattr("skrecip.io._bytes._MAX_UNCHECKED_BYTES", 2**20)
    with pytest.raises(ReadError, match="expands past the limit"):
        read_network(io.BytesIO(pack(b"1" * (2**20 + 1))))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "x"}, "no column 'x'; the columns are 'from', 'to'"),
        ({"source": 1, "target": 1}, "share a column"),
        ({"min_weight": 1}, "no weights"),
        ({"layer": "x"}, "no sheets or relations"),
        ({"format": "pajek"}, "begins with"),
        ({"format": "word"}, "format must be one of"),
        ({"encoding": "klingon"}, "unknown"),
        ({"nodes": io.StringIO("id,age\nx,1\n")}, "no column names the network's nodes"),
        ({"nodes": io.StringIO("id,age\na,1\nb,1\na,2\n")}, "line 4: 'a' has a second"),
    ],
)
def test_an_option_that_does_not_fit_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        read_network(io.StringIO("from,to\na,b\nb,a\n"), **options)


def test_an_empty_directory_is_refused(tmp_path):
    with pytest.raises(ReadError, match="no data file"):
        read_network(tmp_path)


def test_a_missing_extra_gives_the_line_that_installs_it(monkeypatch):
    content = write_xlsx(ties=[("a", "b")])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"'excel' extra with: .* install .*openpyxl>="):
        read_network(io.BytesIO(content))


def test_a_deprecation_in_a_subprocess_is_not_reported_as_a_damaged_file(monkeypatch, tmp_path):
    (tmp_path / "xlrd.py").write_text("import warnings; warnings.warn('old', DeprecationWarning)")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setenv("PYTHONWARNINGS", "error::DeprecationWarning")
    with pytest.raises(Warning, match="DeprecationWarning: old"):
        read_network(io.BytesIO(b"any content"), format="xls")


def test_a_library_deprecation_is_not_reported_as_a_damaged_file(monkeypatch):
    def warn_deprecated(*_, **__):
        warnings.warn("spmatrix is deprecated", DeprecationWarning, stacklevel=2)

    monkeypatch.setattr("scipy.io.mmread", warn_deprecated)
    with pytest.raises(DeprecationWarning, match="spmatrix is deprecated"):
        read_network(io.StringIO(MTX + "general\n2 2 1\n2 1 1\n"))
