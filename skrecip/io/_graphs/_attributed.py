"""Graphs with declared nodes and attributed edges: GML, node-link JSON, GraphML and GEXF."""

import html
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import pandas as pd

from skrecip._runtime import format_values, truncate_text
from skrecip.io._bytes import parse_json
from skrecip.io._cells import build_attribute_table, normalize_label, require_tie_value
from skrecip.io._parsing import EdgeAccumulator, ParsedEdges, ParseError, choose_layer, find_index
from skrecip.io._read_options import ReadOptions

type Attributes = dict[str, str]

_MAX_DEPTH = 100
_SERIAL_ID = re.compile(r"n?\d+")
_GML_SPACE = r"(?:\s++|#[^\n]*+)*+"
# A key, if there is one, and the next token, which is empty at the end of the text.
_GML_ITEM = re.compile(
    rf'{_GML_SPACE}(?:([^\W\d][^\s\[\]"]*+){_GML_SPACE})?+("[^"]*"|[\[\]"]|[^\s\[\]"]*)'
)
_NUMPY_REPR = re.compile(r"^np\.\w+\((.*)\)$", re.IGNORECASE)  # networkx writes NP.FLOAT64(2.5)
_NOT_NODE_LINK = (
    "the JSON is not in node-link form: expected 'nodes', and 'links' or 'edges' with a 'source' "
    "and a 'target'. Export it in that form, or as CSV."
)


@dataclass
class _Graph:
    """One graph of a file."""

    name: str = ""
    line: int | None = 1
    directed: bool = False
    nodes: dict[str, Attributes] = field(default_factory=dict)
    # The source, target, direction (None for the graph's) and line of each edge.
    edges: list[tuple[Any, Any, bool | None, int | None]] = field(default_factory=list)
    # By attribute and edge index, since a dict for each edge slows the garbage collector.
    edge_attributes: dict[str, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))

    def add_node(self, node_id: str | None, attributes: Attributes, line: int | None) -> None:
        """Declare a node, whose id must be unique."""
        if node_id is None or node_id in self.nodes:
            problem = "no id" if node_id is None else f"the duplicate id '{truncate_text(node_id)}'"
            raise ParseError(f"a node has {problem}. Give each node a unique id.", line)
        self.nodes[node_id] = attributes

    def add_edge(
        self, ends: tuple[Any, Any], directed: bool | None, attributes: Attributes, line: int | None
    ) -> None:
        """Append an edge, whose ends may be declared later."""
        for key, text in attributes.items():
            self.edge_attributes[key][len(self.edges)] = text
        self.edges.append((*ends, directed, line))


def _check_depth(depth: int, line: int) -> None:
    """Raise if `depth` open lists or elements leave no room for another."""
    if depth == _MAX_DEPTH:
        raise ParseError(f"the file exceeds the nesting limit of {depth}. Flatten it.", line)


def _convert_graph(description: str, graphs: list[_Graph], options: ReadOptions) -> ParsedEdges:
    """Convert the graph that ``layer`` selects, with its node attributes."""
    if not graphs:
        raise ParseError(f"the file contains no {description} graph. Export it again.", 1)
    names = [graph.name or str(number) for number, graph in enumerate(graphs, 1)]
    index, layer = choose_layer(names, options.layer, "graphs")
    graph = graphs[index]
    if not graph.directed and not any(directed for _, _, directed, _ in graph.edges):
        raise ParseError.undirected("the graph is not declared directed", graph.line)
    weight_key = _find_weight_key(graph, options)
    indices = {node_id: k for k, node_id in enumerate(graph.nodes)}
    accumulator, weights = EdgeAccumulator(), graph.edge_attributes.get(weight_key, {})
    for k, (source, target, directed, line) in enumerate(graph.edges):
        if source not in indices or target not in indices:
            raise ParseError.undeclared((target if source in indices else source) or "", line)
        text = weights.get(k, "").strip()
        weight = require_tie_value(text, line) if text else None
        directed = graph.directed if directed is None else directed
        accumulator.add(indices[source], indices[target], weight, directed)
    keys = dict.fromkeys(key for attributes in graph.nodes.values() for key in attributes)
    columns = {key: [attributes.get(key) for attributes in graph.nodes.values()] for key in keys}
    description += f", weight '{truncate_text(weight_key)}'" if weight_key else ""
    edges = accumulator.to_edges(description, _select_labels(graph, columns), layer)
    edges.attributes = build_attribute_table(columns, len(graph.nodes))
    return edges


def _find_weight_key(graph: _Graph, options: ReadOptions) -> str:
    """Return the edge attribute that stores the weights, or "" if there is none."""
    if options.weight is False:
        return ""
    keys = list(graph.edge_attributes)
    for name in ("weight", "value") if options.weight is None else [str(options.weight)]:
        if (index := find_index(keys, name)) is not None:
            return keys[index]
    if options.weight is not None:
        problem = f"no edge has the attribute '{truncate_text(options.weight)}'"
        available = format_values(keys) or "none"
        raise ParseError(f"{problem}; there are {available}. Correct `weight=`.")
    return ""


def _select_labels(graph: _Graph, columns: dict[str, list[str | None]]) -> pd.Index:
    """Return the node ids; or, if those are serial numbers, the nodes' unique names."""
    if all(map(_SERIAL_ID.fullmatch, graph.nodes)):
        for key in ("name", "label"):
            names = [normalize_label(name or "") for name in columns.get(key, [])]
            if names and all(names) and len(set(names)) == len(names):
                columns.setdefault("id", list(graph.nodes))
                return pd.Index(names)
    ids = list(map(normalize_label, graph.nodes))  # as a node table spells them
    return pd.Index(ids if len(set(ids)) == len(ids) else list(graph.nodes))


# networkx's parser refuses repeated edges and non-ASCII text, which published files contain.
def read_gml(text: bytes, options: ReadOptions) -> ParsedEdges:
    """Parse one graph of a GML file."""
    graphs, graph = [], _Graph()
    for path, values, line in _iterate_gml_lists(text.decode()):
        if path == ("graph", "node"):
            graph.add_node(_pop_keyword(values, "id"), values, line)
        elif path == ("graph", "edge"):
            ends = _pop_keyword(values, "source"), _pop_keyword(values, "target")
            flag = _pop_keyword(values, "directed")
            graph.add_edge(ends, None if flag is None else flag in ("1", "true"), values, line)
        elif path == ("graph",):
            graph.name = _pop_keyword(values, "name") or _pop_keyword(values, "label") or ""
            graph.line, graph.directed = line, _pop_keyword(values, "directed") in ("1", "true")
            graphs.append(graph)
            graph = _Graph()
    return _convert_graph("GML", graphs, options)


def _pop_keyword(values: Attributes, keyword: str) -> str | None:
    """Remove and return the value of a case-insensitive keyword."""
    if keyword not in values:
        keyword = next((key for key in values if key.lower() == keyword), keyword)
    return values.pop(keyword, None)


def _iterate_gml_lists(text: str) -> Iterator[tuple[tuple[str, ...], Attributes, int]]:
    """Yield the key path, the scalar values and the first line of each list as it closes."""
    stack: list[tuple[tuple[str, ...], Attributes, int]] = [((), {}, 1)]
    line, offset = 1, 0
    for item in _GML_ITEM.finditer(text):
        (key, token), (path, values, _) = item.groups(), stack[-1]
        if key and token not in ("[", "]", '"', ""):
            values[key] = _parse_gml_value(token)
            continue
        line += text.count("\n", offset, offset := item.start(2))
        if key and token == "[":
            _check_depth(len(path), line)
            stack.append(((*path, key.lower()), {}, line))
        elif path and token == "]" and not key:
            yield stack.pop()
        elif token:
            problem = f"unexpected token '{truncate_text(token)}' in GML"
            raise ParseError(f"{problem}. Check the brackets and quotes.", line)
        elif key or path:
            problem = "the file ends inside a list; it may be truncated"
            raise ParseError(f"{problem}. Export it again.", line)


def _parse_gml_value(token: str) -> str:
    if token[0] == '"':
        return html.unescape(token[1:-1])
    return _NUMPY_REPR.sub(r"\1", token) if token[-1] == ")" else token


def read_json(text: bytes, options: ReadOptions) -> ParsedEdges:
    """Parse node-link JSON, as networkx, D3, graphology and Cytoscape write it.

    The graph is directed by default, because D3 files declare no direction.
    """
    root = parse_json(text)
    root = root if isinstance(root, dict) else {"links": root}
    bodies = (x for x in (root, root.get("elements"), root.get("graph")) if isinstance(x, dict))
    body = next((x for x in bodies if "links" in x or "edges" in x), {})
    links = _flatten_records(body.get("links", body.get("edges")))
    nodes = list(map(_format_fields, _flatten_records(body.get("nodes", []))))
    directed = body.get("directed", root.get("directed"))
    if isinstance(root.get("options"), dict) and root["options"].get("type") == "undirected":
        directed = False
    graph = _Graph(directed=directed not in (False, 0, "false"))
    id_key = next((k for k in ("id", "key", "name", "label") if all(k in x for x in nodes)), None)
    for index, node in enumerate(nodes):
        graph.add_node(node.pop(id_key) if id_key else str(index), node, None)
    pairs = list(map(_pop_endpoints, links))
    if not nodes:  # then no declaration distinguishes 'Ann' from ' Ann '
        pairs = [(normalize_label(source), normalize_label(target)) for source, target in pairs]
    endpoints = dict.fromkeys(node for pair in pairs for node in pair).keys()
    ids_by_index = {str(index): node_id for index, node_id in enumerate(graph.nodes)}
    if not nodes:
        graph.nodes = {node: {} for node in endpoints}
    elif endpoints - graph.nodes.keys() and endpoints <= ids_by_index.keys():  # older D3 files
        pairs = [(ids_by_index[source], ids_by_index[target]) for source, target in pairs]
    for pair, attributes in zip(pairs, map(_format_fields, links), strict=True):
        is_undirected = attributes.pop("undirected", "") == "True"
        graph.add_edge(pair, False if is_undirected else None, attributes, None)
    edges = _convert_graph("node-link JSON", [graph], options)
    if directed is None and set(pairs).isdisjoint((b, a) for a, b in pairs if a != b):
        edges.warnings.append(
            "the file does not declare that it is directed, and no link is reciprocated. If its "
            "links are undirected, there is no reciprocity to estimate."
        )
    return edges


def _flatten_records(items: Any) -> list[dict[str, Any]]:
    """Return the fields of each node or link, including those under 'data' or 'attributes'."""
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise ParseError(_NOT_NODE_LINK)
    for wrapper in ("data", "attributes"):
        items = [x.pop(wrapper) | x if isinstance(x.get(wrapper), dict) else x for x in items]
    return list(items)


def _format_fields(record: dict[str, Any]) -> Attributes:
    return {key: _format_value(value) for key, value in record.items()}


def _format_value(value: Any) -> str:
    if isinstance(value, dict) and "id" in value:  # D3 replaces an endpoint by its node object
        value = value["id"]
    text = "NA" if value is None else str(value)
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _pop_endpoints(link: dict[str, Any]) -> tuple[str, str]:
    for source, target in (("source", "target"), ("from", "to")):
        if source in link and target in link:
            if link[source] in (None, "") or link[target] in (None, ""):
                problem = f"the link {truncate_text(link, 80)} lacks an endpoint"
                raise ParseError(f"{problem}. Remove it.")
            return _format_value(link.pop(source)), _format_value(link.pop(target))
    raise ParseError(_NOT_NODE_LINK)


def read_graphml(text: bytes, options: ReadOptions) -> ParsedEdges:
    """Parse one graph of a GraphML file. A graph without ``edgedefault`` is directed."""
    return _convert_graph("GraphML", _XmlParser(is_gexf=False).parse(text), options)


def read_gexf(text: bytes, options: ReadOptions) -> ParsedEdges:
    """Parse a GEXF file. A dynamic graph is aggregated over time."""
    return _convert_graph("GEXF", _XmlParser(is_gexf=True).parse(text), options)


class _XmlParser:
    """A streaming parser of GraphML or GEXF. networkx refuses graphs that mix arcs and edges.

    It flattens nested graphs, and applies the defaults of attributes.
    """

    def __init__(self, is_gexf: bool) -> None:
        self._is_gexf, self._graphs, self._stack = is_gexf, list[_Graph](), list[Element]()
        self._expat, self._builder = expat.ParserCreate("utf-8"), TreeBuilder()
        self._names, self._defaults = dict[tuple[str, str], str](), defaultdict[str, dict](dict)

    def parse(self, text: bytes) -> list[_Graph]:
        """Return the graphs in a document."""
        parser = self._expat
        parser.StartElementHandler, parser.EndElementHandler = self._start_tag, self._end_tag
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._builder.data, self._ban_entity
        try:
            parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            if (reason := expat.ErrorString(error.code)) == expat.errors.XML_ERROR_NO_MEMORY:
                raise MemoryError from error
            problem = f"the XML is invalid ({reason}); it may be truncated"
            raise ParseError(f"{problem}. Export it again.", error.lineno) from None
        return self._graphs

    def _ban_entity(self, *_: object) -> None:
        problem = "the file declares XML entities, which are not allowed"
        raise ParseError(f"{problem}. Remove its DOCTYPE.", self._expat.CurrentLineNumber)

    def _start_tag(self, tag: str, attributes: Attributes) -> None:
        _check_depth(len(self._stack), line := self._expat.CurrentLineNumber)
        attributes["line number"] = str(line)  # no XML attribute has a space in its name
        element = self._builder.start(tag.rpartition(":")[2].lower(), attributes)
        if element.tag == "hyperedge":
            raise ParseError("hyperedges are not supported. Export plain edges.", line)
        if element.tag == "graph" and self._find_open("graph") is None:
            self._graphs.append(_Graph(element.get("id", ""), line, self._is_directed(element)))
        self._stack.append(element)

    def _end_tag(self, _: str) -> None:
        element = self._builder.end(self._stack.pop().tag)
        if element.tag == "key":
            self._declare_attribute(element, element.get("for", "all"), "attr.name")
        elif element.tag == "attribute" and (group := self._find_open("attributes")) is not None:
            self._declare_attribute(element, group.get("class", "node"), "title")
        elif element.tag in ("node", "edge") and (graph := self._find_open("graph")) is not None:
            if self._find_open("data") is None:  # an editor may store a drawing there
                self._add_item(element, graph)
            del self._stack[-1][-1]  # so that the whole tree is never in memory

    def _declare_attribute(self, key: Element, domain: str, name_attribute: str) -> None:
        key_id = key.get("id", "")
        for tag in ("node", "edge") if domain == "all" else (domain,):
            self._names[tag, key_id] = name = key.get(name_attribute, key_id)
            if (default := key.findtext("default")) is not None:
                self._defaults[tag][name] = default

    def _add_item(self, item: Element, graph: Element) -> None:
        fields = [(x.get("key", ""), x.text or "") for x in item.findall("data")]
        for child in item.iter("attvalue"):
            fields.append((child.get("for", child.get("id", "")), child.get("value", "")))
        values, line = self._defaults[item.tag].copy(), int(item.attrib["line number"])
        values |= {self._names.get((item.tag, key), key): x for key, x in fields if x.strip()}
        if self._is_gexf:
            values |= {key: item.attrib[key] for key in ("label", "weight") if key in item.attrib}
        if item.tag == "node":
            self._graphs[-1].add_node(item.get("id"), values, line)
        else:
            pair = item.get("source"), item.get("target")
            self._graphs[-1].add_edge(pair, self._is_directed(graph, item), values, line)

    def _find_open(self, tag: str) -> Element | None:
        return next((element for element in reversed(self._stack) if element.tag == tag), None)

    def _is_directed(self, graph: Element, edge: Element | None = None) -> bool:
        """Return the direction that `edge` declares, or else the default of `graph`."""
        kind = graph.get("defaultedgetype", "") if self._is_gexf else graph.get("edgedefault", "1")
        kind = kind if edge is None else edge.get("type" if self._is_gexf else "directed", kind)
        return kind.lower() in ("directed", "true", "1")
