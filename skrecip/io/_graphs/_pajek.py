"""Pajek network (.net) and project (.paj) files. networkx drops the targets of ``*Arcslist``."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from skrecip._runtime import truncate_text
from skrecip.io import _cells
from skrecip.io._bytes import iterate_lines
from skrecip.io._parsing import (
    EdgeAccumulator,
    ParsedEdges,
    ParseError,
    check_declared_node_count,
    choose_layer,
    parse_digits,
)
from skrecip.io._read_options import ReadOptions

_KEYWORD = re.compile(r"\*\s*([A-Za-z]+)\s*(.*)")
_RELATION = re.compile(r":\s*(\d+)\s*(.*)")
_RELATION_PREFIX = re.compile(r"(\d+)\s*:\s*(.*)")
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')
_EDGE_KEYWORDS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_VECTOR_KEYWORDS = ("partition", "vector", "permutation")  # each has its own *Vertices line
_IGNORED_KEYWORDS = ("cluster", "hierarchy", "description")


class _Section(NamedTuple):
    keyword: str
    argument: str
    line: int
    body: list[tuple[int, str]]  # line numbers and lines


class _Network(NamedTuple):
    name: str
    vertices: _Section
    relation_names: dict[str, str]
    relations: defaultdict[str, list[_Section]]

    def get_layer_name(self, key: str, is_only_network: bool) -> str:
        relation = self.relation_names.get(key) or key
        if is_only_network:
            return relation or self.name or "1"
        return f"{self.name}: {relation}" if len(self.relations) > 1 else self.name or relation


def read_pajek(text: bytes, options: ReadOptions) -> ParsedEdges:
    """Parse one relation of one network. Partitions and vectors become node attributes."""
    networks, columns = _group_sections(_split_sections(text))
    if not networks:
        raise ParseError("the file has no *Vertices section. Save it from Pajek as a network.", 1)
    layers = [(network, key) for network in networks for key in network.relations or [""]]
    names = [network.get_layer_name(key, len(networks) == 1) for network, key in layers]
    index, layer = choose_layer(names, options.layer, "relations")
    network, key = layers[index]
    n_nodes, labels = _parse_vertices(network.vertices)
    accumulator = _parse_edges(network.relations[key], n_nodes, labels)
    edges = accumulator.to_edges("Pajek", pd.RangeIndex(1, n_nodes + 1), layer)
    columns = {name: values for name, values in columns.items() if len(values) == n_nodes}
    if labels:
        all_labels = [labels.get(vertex) or str(vertex) for vertex in range(1, n_nodes + 1)]
        if len(set(all_labels)) == n_nodes:
            edges.nodes = pd.Index(all_labels)
        else:
            columns["label"] = all_labels
    edges.attributes = _cells.build_attribute_table(columns, n_nodes)
    return edges


def _split_sections(text: bytes) -> list[_Section]:
    sections = []
    for number, line in enumerate(map(str.strip, iterate_lines(text)), 1):
        if keyword := line.startswith("*") and _KEYWORD.match(line):
            sections.append(_Section(keyword[1].lower(), keyword[2], number, []))
        elif line and line[0] not in "%#":
            if not sections:
                raise ParseError("a Pajek file begins with *Vertices or *Network. Add one.", number)
            sections[-1].body.append((number, line))
    return sections


def _group_sections(sections: list[_Section]) -> tuple[list[_Network], dict[str, list[str]]]:
    """Return the networks of a project, and its partitions and vectors by name."""
    networks, columns, pending_name = list[_Network](), {}, None
    for previous, section in zip(sections[:1] + sections, sections, strict=False):
        if section.keyword == "vertices" and previous.keyword in _VECTOR_KEYWORDS:
            if previous.keyword != "permutation":
                name = previous.argument.strip('"') or previous.keyword
                columns[name] = [value for _, value in section.body]
        elif section.keyword == "vertices":
            networks.append(_Network(pending_name or "", section, {}, defaultdict(list)))
            pending_name = None
        elif section.keyword == "network":
            pending_name = section.argument.strip('"')
        elif section.keyword in _EDGE_KEYWORDS:
            if not networks or pending_name is not None:
                raise ParseError("arcs precede the *Vertices line. Put one above.", section.line)
            _add_edge_section(networks[-1], section)
        elif section.keyword not in _VECTOR_KEYWORDS + _IGNORED_KEYWORDS:
            problem = f"the Pajek keyword *{truncate_text(section.keyword)} is not supported"
            raise ParseError(f"{problem}. Correct or remove the section.", section.line)
    return networks, columns


def _add_edge_section(network: _Network, section: _Section) -> None:
    """Group lines by relation, numbered after the keyword (``*Arcs :2``) or as in ``2: 1 5``."""
    if section.keyword == "matrix" and not section.body:
        raise ParseError("the matrix has no rows; the file may be truncated.", section.line)
    default_key, bodies = "", defaultdict[str, list](list)
    if relation := _RELATION.match(section.argument):
        network.relations.setdefault(default_key := relation[1], [])
        network.relation_names.setdefault(default_key, relation[2].strip('" '))
    for number, line in section.body:
        prefixed = _RELATION_PREFIX.match(line) if ":" in line else None
        key, entry = prefixed.groups() if prefixed else (default_key, line)
        bodies[key].append((number, entry))
    for key, body in bodies.items():
        network.relations[key].append(section._replace(body=body))


def _tokenize_body(section: _Section) -> Iterator[tuple[int, list[str]]]:
    for number, line in section.body:
        yield number, list(map("".join, _TOKEN.findall(line))) if '"' in line else line.split()


def _parse_vertices(section: _Section) -> tuple[int, dict[int, str]]:
    """Return the vertex count, and the label of each vertex that has a line."""
    n_nodes, n_first_mode, *_ = map(parse_digits, [*section.argument.split(), "", ""])
    if n_nodes is None:
        raise ParseError("*Vertices must be followed by the vertex count. Add it.", section.line)
    if n_first_mode and n_first_mode < n_nodes:
        raise ParseError.two_mode(f"*Vertices {n_nodes} {n_first_mode}", section.line)
    check_declared_node_count(n_nodes, section.line)
    labels = {}
    for number, (first, *rest) in _tokenize_body(section):
        if not 1 <= (vertex := parse_digits(first) or 0) <= n_nodes or vertex in labels:
            expected = f"expected a unique vertex number from 1 to {n_nodes:,}"
            raise ParseError(f"{expected}, found '{truncate_text(first)}'. Correct it.", number)
        labels[vertex] = _cells.normalize_label(rest[0]) if rest else ""
    return n_nodes, labels


def _parse_edges(sections: list[_Section], n_nodes: int, labels: dict[int, str]) -> EdgeAccumulator:
    accumulator, vertices = EdgeAccumulator(), {label: vertex for vertex, label in labels.items()}

    def get_index(token: str, line: int) -> int:
        vertex = parse_digits(token.removeprefix("-")) or vertices.get(token, 0)  # '-' hides an arc
        if not 1 <= vertex <= n_nodes:
            raise ParseError.undeclared(token, line)
        return vertex - 1

    for section in sections:
        rows = _tokenize_body(section)
        if section.keyword == "matrix":
            cells = _cells.iterate_wrapped_cells(list(rows), [(n_nodes, n_nodes)], 1, section.line)
            for k, (token, line) in enumerate(cells):
                if token != "0" and (value := _cells.require_tie_value(token, line)) != 0:
                    accumulator.add(*divmod(k, n_nodes), value)
            continue
        is_list, directed = section.keyword.endswith("list"), section.keyword.startswith("arcs")
        for line, tokens in rows:
            tail = get_index("".join(tokens[:1]), line)
            if len(tokens) < 2 and not is_list:
                raise ParseError("expected two vertices; the file may be truncated.", line)
            # Without a weight, the third token may be a drawing parameter such as a colour.
            weight = _cells.parse_tie_value(tokens[2]) if tokens[2:] and not is_list else None
            for token in tokens[1 : None if is_list else 2]:
                accumulator.add(tail, get_index(token, line), weight, directed)
    return accumulator
