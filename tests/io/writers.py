"""Serialize a network in each supported format and table layout."""

import csv
import io
import zipfile
from xml.sax.saxutils import escape, quoteattr

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import scipy.io
from hypothesis import strategies as st
from scipy import sparse

from tests.networks import make_random_matrix

NAMES = {
    "plain": "Ann Bob Cy Dee Eve Flo Gus Hal Ivy Jo Kim Lou Max Ned Oz Pat".split(),  # noqa: SIM905
    "numbers": [str(k) for k in range(1, 17)],
    "from zero": [str(k) for k in range(16)],
    "ids": [str(10**15 + 37 * k * k) for k in range(16)],
    "padded": [f"{k:03}" for k in range(8)] + [str(k) for k in range(8)],
    "serial": [f"v{k}" for k in range(1, 17)],
    "awkward": [
        "Zoë",
        "Lee, Ann",
        "NA",
        "O'Neil",
        "a;b",
        "José María",
        "=1+1",
        "Müller",
        "<b>",
        "x&y",
        "Ann B.",
        "No 7",
        "Åsa",
        "to",
        "1a",
        "É",
    ],
}


@st.composite
def draw_labelled_matrix(draw, styles=tuple(NAMES)):
    """Draw a labelled adjacency matrix in which every node sends and receives."""
    n = draw(st.integers(6, 16))
    A = make_random_matrix(n, draw(st.sampled_from([0.1, 0.3, 0.6])), draw(st.integers(0, 2**32)))
    A[np.arange(n), (np.arange(n) + 1) % n] = A[0, 2] = A[0, 3] = A[1, 3] = 1
    return A, NAMES[draw(st.sampled_from(styles))][:n]


def list_named_arcs(A, names):
    return [(names[i], names[j]) for i, j in zip(*np.nonzero(A), strict=True)]


def _list_nominees(A, names, filler=""):
    max_degree = A.sum(axis=1).max()
    return [
        [names[j] for j in np.flatnonzero(row)] + [filler] * (max_degree - row.sum()) for row in A
    ]


def _name_questions(A):
    return [f"Friend {k + 1}" for k in range(A.sum(axis=1).max())]


def _list_weighted_arcs(A, names):
    absent = [(*pair, 0) for pair in list_named_arcs(1 - A - np.eye(len(A), dtype=int), names)[:3]]
    return [(*pair, 0.5 + k % 3) for k, pair in enumerate(list_named_arcs(A, names))] + absent


def _prepend_labels(names, rows):
    return [[name, *row] for name, row in zip(names, rows, strict=True)]


# Each returns the rows of a table. The "bare" layouts have no labels, and are compared by index.
LAYOUTS = {
    "edges": list_named_arcs,
    "edges, named": lambda A, names: [("Source", "Target"), *list_named_arcs(A, names)],
    "edges, reversed": lambda A, names: [("TO", "FROM"), *list_named_arcs(A.T, names)],
    "edges, unknown names": lambda A, names: [("wer", "wen"), *list_named_arcs(A, names)],
    "edges, weights": _list_weighted_arcs,
    "edges, named weights": lambda A, names: [
        ("ego", "alter", "Rating"),
        *_list_weighted_arcs(A, names),
    ],
    "edges, extra columns": lambda A, names: [
        ("row", "sender_id", "when", "receiver_id", "note"),
        *((k, a, "2024-05-01", b, "seen") for k, (a, b) in enumerate(list_named_arcs(A, names))),
    ],
    "matrix": lambda A, names: [["", *names], *_prepend_labels(names, A.tolist())],
    "matrix, corner": lambda A, names: [
        ["name", *names],
        *_prepend_labels(names, (2.5 * A).tolist()),
    ],
    "matrix, no corner": lambda A, names: [names, *_prepend_labels(names, A.tolist())],
    "matrix, shuffled": lambda A, names: [
        ["", *names[::-1]],
        *_prepend_labels(names, A[:, ::-1].tolist()),
    ],
    "matrix, header only": lambda A, names: [names, *A.tolist()],
    "matrix, row labels only": lambda A, names: _prepend_labels(names, A.tolist()),
    "matrix, blanks": lambda A, names: [
        ["", *names],
        *_prepend_labels(names, np.where(A, "1", "").tolist()),
    ],
    "bare matrix": lambda A, names: A.tolist(),
    "bare matrix, weights": lambda A, names: (A * np.linspace(0.5, 8, len(A))).tolist(),
    "nominations": lambda A, names: [
        ["id", *_name_questions(A)],
        *_prepend_labels(names, _list_nominees(A, names)),
    ],
    "nominations, attributes": lambda A, names: [
        ["Name", "Grade", *_name_questions(A)],
        *(
            [name, 1 + k % 2, *row]
            for k, (name, row) in enumerate(
                zip(names, _list_nominees(A, names, "N/A"), strict=True)
            )
        ),
    ],
    "nominations, no header": lambda A, names: _prepend_labels(names, _list_nominees(A, names)),
}


def format_text_table(rows, delimiter=",", title=False, padding="", blank=False, comma=False):
    def cell(value):
        return str(value).replace(".", ",") if comma and isinstance(value, float) else str(value)

    rows = [[cell(value) for value in row] for row in rows]
    if blank:
        rows = [*rows[:3], [], *rows[3:], [""] * len(rows[0])]
    if title:
        rows = [["Friendship survey of the spring term, form 5"], [], *rows]
    if delimiter == " ":
        return "".join(
            " ".join(f'"{c}"' if " " in c or not c or c[-1] == "'" else c for c in row) + "\n"
            for row in rows
        )
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(
        [[c and c + padding for c in row] for row in rows]
    )
    return out.getvalue()


def write_xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if value == "" else value for value in row])
        for cell in (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
    return capture_bytes(book.save)


def capture_bytes(write):
    """Return the bytes that `write` writes to a stream."""
    out = io.BytesIO()
    write(out)
    return out.getvalue()


def corrupt_bytes(content, random):
    """Overwrite a few bytes after the signature, and sometimes truncate."""
    data = bytearray(content)
    for _ in range(random.choice([1, 3, 10])):
        start = random.randrange(8, len(data))
        patch = random.choice(
            [random.randbytes(1), b"\xff\xff\xff\x7f", b"\xff" * 4, bytes(4), b"9"]
        )
        data[start : start + len(patch)] = patch
    return bytes(data[: random.choice([None, None, None, random.randrange(len(data))])])


def write_via_path(write, value, directory, **options):
    """Return the bytes from a writer that accepts only a path."""
    path = directory / "written"
    write(*((path, value) if write.__module__.startswith("rdata") else (value, path)), **options)
    return path.read_bytes()


def write_files(directory, files):
    for name, content in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(as_bytes(content))
    return directory


def write_zip(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def write_ods(rows, last_row_xml=""):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    cells = ("".join(cell.format(escape(text)) for text in row) for row in rows)
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in [*cells, last_row_xml])
    content = f'<table:table table:name="ties">{body}</table:table>'
    return write_zip(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{content}</office:document-content>",
        }
    )


def _build_graph(A, names):
    return nx.relabel_nodes(nx.DiGraph(A), dict(enumerate(names)))


def _format_lines(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def _list_numbered_arcs(A):
    return list_named_arcs(A, range(1, len(A) + 1))


def _list_neighbours(A):
    return [[i + 1, *(np.flatnonzero(row) + 1)] for i, row in enumerate(A)]


def _quote_names(names):
    return [f'"{name}"' for name in names]


def _format_vertices(names):
    return f"*Vertices {len(names)}\n" + _format_lines(
        (k + 1, name, 0.5, 0.5) for k, name in enumerate(_quote_names(names))
    )


def _list_mixed_edges(A):
    """List each mutual dyad as one undirected edge, and each asymmetric dyad as an arc."""
    return [(i, j, False) for i, j in _list_numbered_arcs(np.triu(A & A.T))] + [
        (i, j, True) for i, j in _list_numbered_arcs(A & ~A.T)
    ]


def _write_xml_nodes(names):
    return "".join(f"<node id={quoteattr(name)}/>" for name in names)


def _write_xml_edges(A, names, attribute, words):
    return "".join(
        f"<edge source={quoteattr(names[i - 1])} target={quoteattr(names[j - 1])} "
        f'{attribute}="{words[directed]}"/>\n'
        for i, j, directed in _list_mixed_edges(A)
    )


# Those whose key begins with "bare" do not store the labels.
FORMATS = {
    "pajek arcs": lambda A, names: (
        _format_vertices(names) + "*Arcs\n" + _format_lines(_list_numbered_arcs(A))
    ),
    "pajek mixed": lambda A, names: (
        "% made by hand\n"
        + _format_vertices(names)
        + "*EDGES\n"
        + _format_lines((i, j, "c Red") for i, j, directed in _list_mixed_edges(A) if not directed)
        + "*ARCS\n"
        + _format_lines((i, j, 1) for i, j, directed in _list_mixed_edges(A) if directed)
    ),
    "pajek lists": lambda A, names: (
        _format_vertices(names)
        + "*Arcslist\n"
        + _format_lines(_list_neighbours(A & ~A.T))
        + "*edgeslist\n"
        + _format_lines(_list_neighbours(np.triu(A & A.T)))
    ),
    "pajek matrix": lambda A, names: (
        "*Network x\n" + _format_vertices(names) + "*Matrix\n" + _format_lines(A)
    ),
    "pajek by networkx": lambda A, names: capture_bytes(
        lambda out: nx.write_pajek(_build_graph(A, names), out)
    ),
    "bare pajek": lambda A, names: (
        f"*vertices {len(A)}\n*arcs\n" + _format_lines(_list_numbered_arcs(A))
    ),
    "bare dl": lambda A, names: f"dl n={len(A)} format=fullmatrix data:\n" + _format_lines(A),
    "bare dl wrapped": lambda A, names: (
        f"DL\nNR = {len(A)}, NC = {len(A)}\nDATA:\n"
        + _format_lines(part for row in A for part in (row[:4], row[4:]))
    ),
    "bare dl no diagonal": lambda A, names: (
        f"dl n {len(A)}\ndiagonal = absent\ndata:\n"
        + _format_lines(np.delete(row, k) for k, row in enumerate(A))
    ),
    "dl labels": lambda A, names: (
        f"DL N={len(A)}\nLabels:\n{','.join(_quote_names(names))}\nFormat = EdgeList1\nData:\n"
        + _format_lines(_list_numbered_arcs(A))
    ),
    "dl embedded": lambda A, names: (
        f"dl n={len(A)}, labels embedded\ndata:\n"
        + _format_lines([_quote_names(names), *_prepend_labels(_quote_names(names), A)])
    ),
    "dl embedded edges": lambda A, names: (
        f"dl n={len(A)} format=edgelist1\nlabels embedded:\ndata:\n"
        + _format_lines(list_named_arcs(A, _quote_names(names)))
    ),
    "dl nodelist": lambda A, names: (
        f"dl n={len(A)} format=nodelist1 labels: {' '.join(_quote_names(names))} data:\n"
        + _format_lines(_list_neighbours(A))
    ),
    "gml": lambda A, names: capture_bytes(lambda out: nx.write_gml(_build_graph(A, names), out)),
    "graphml": lambda A, names: capture_bytes(
        lambda out: nx.write_graphml(_build_graph(A, names), out)
    ),
    "graphml mixed": lambda A, names: (
        f'<graphml><graph edgedefault="directed">'
        f"{_write_xml_edges(A, names, 'directed', ('false', 'true'))}"
        f"{_write_xml_nodes(names)}</graph></graphml>"
    ),
    "gexf": lambda A, names: capture_bytes(lambda out: nx.write_gexf(_build_graph(A, names), out)),
    "gexf mixed": lambda A, names: (
        f'<gexf><graph defaultedgetype="directed"><nodes>{_write_xml_nodes(names)}</nodes>'
        f"<edges>{_write_xml_edges(A, names, 'type', ('mutual', 'directed'))}</edges>"
        "</graph></gexf>"
    ),
    "bare mtx": lambda A, names: capture_bytes(
        lambda out: scipy.io.mmwrite(out, sparse.coo_array(A), symmetry="general")
    ),
    "bare mtx array": lambda A, names: capture_bytes(
        lambda out: scipy.io.mmwrite(out, A, symmetry="general")
    ),
    "bare konect": lambda A, names: (
        f"% asym unweighted\n% {A.sum()} {len(A)} {len(A)}\n"
        + _format_lines(_list_numbered_arcs(A))
    ),
    "bare npy": lambda A, names: capture_bytes(lambda out: np.save(out, A.astype(bool))),
    "bare npz": lambda A, names: capture_bytes(
        lambda out: sparse.save_npz(out, sparse.csc_array(A), compressed=False)
    ),
    "bare numpy archive": lambda A, names: capture_bytes(lambda out: np.savez(out, ties=A)),
    "snap": lambda A, names: (
        "# Directed graph: x.txt\n# FromNodeId\tToNodeId\n"
        + format_text_table(list_named_arcs(A, names), "\t")
    ),
    "gephi csv": lambda A, names: format_text_table(
        [
            ("Source", "Target", "Type"),
            *(
                (names[i - 1], names[j - 1], ("Undirected", "Directed")[directed])
                for i, j, directed in _list_mixed_edges(A)
            ),
        ]
    ),
    "parquet edges": lambda A, names: pd.DataFrame(
        list_named_arcs(A, names), columns=["src", "dst"]
    ).to_parquet(),
    "parquet matrix": lambda A, names: pd.DataFrame(A, names, names).to_parquet(),
    "xlsx": lambda A, names: write_xlsx(ties=LAYOUTS["edges, named"](A, names)),
}


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content
