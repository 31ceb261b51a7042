"""The report: the sections of an analysis on one self-contained HTML page."""

import base64
import io
import os
from collections.abc import Callable
from itertools import takewhile
from typing import Any

import pandas as pd

from skrecip._reporting._analysis_text import build_sections, list_diagnostics, list_input_warnings
from skrecip._reporting._records import AnalysisResults
from skrecip._reporting._section import MODEL_METHODS, Figure, Section
from skrecip._runtime import VERSION, escape_text, format_count, import_extra, translate_options
from skrecip.network import describe_size, get_arcs
lazy from skrecip import plot
lazy from skrecip._adjustment import cluster_for_display

MAX_TABLE_ROWS = 200
DPI = 170
# The works that the methods paragraph may cite, by the words that cite them.
REFERENCES = {
    "Besag and Clifford": "Besag, J. and Clifford, P. (1989). Generalized Monte Carlo significance "
    "tests. Biometrika, 76, 633–642.",
    "Blondel": "Blondel, V. D., Guillaume, J.-L., Lambiotte, R. and Lefebvre, E. (2008). Fast "
    "unfolding of communities in large networks. Journal of Statistical Mechanics, P10008.",
    "Cox and Snell": "Cox, D. R. and Snell, E. J. (1968). A general definition of residuals. "
    "Journal of the Royal Statistical Society B, 30, 248–275.",
    "Feng": "Feng, Q., Jin, J., Tian, Y. and Yan, T. (2026). Optimal estimators and tests for "
    "reciprocal effects. arXiv:2601.01325.",
    "Fienberg": "Fienberg, S. E., Meyer, M. M. and Wasserman, S. S. (1985). Statistical analysis "
    "of multiple sociometric relations. Journal of the American Statistical Association, 80, "
    "51–67.",
    "Holland and Leinhardt": "Holland, P. W. and Leinhardt, S. (1981). An exponential family of "
    "probability distributions for directed graphs. Journal of the American Statistical "
    "Association, 76, 33–50.",
    "Honoré": "Honoré, B. E., Hu, L., Kyriazidou, E. and Weidner, M. (2023). Simultaneity in "
    "binary outcome models with an application to employment for couples. Empirical Economics, "
    "doi:10.1007/s00181-023-02417-7.",
    "Kaplan and Meier": "Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from "
    "incomplete observations. Journal of the American Statistical Association, 53, 457–481.",
    "Warner, Kenny and Stoto": "Warner, R. M., Kenny, D. A. and Stoto, M. (1979). A new "
    "round robin analysis of variance for social interaction data. Journal of Personality and "
    "Social Psychology, 37, 1742–1757.",
    "(Jin, 2015)": "Jin, J. (2015). Fast community detection by SCORE. Annals of Statistics, 43, "
    "57–89.",
}


def import_report_extras() -> None:
    """Raise ImportError, with the install command, unless the report's libraries are installed."""
    for module in ("jinja2", "matplotlib"):
        import_extra(module, "report")


def render_page(results: AnalysisResults, extra_sections: list[Section]) -> str:
    """Return the page. It names no option, and no directory above the input files."""
    sections = [*build_sections(results), *extra_sections, *_build_matrix_sections(results)]
    shorten, files = _make_path_shortener(results)
    # The section that introduces the model goes first, since the others build on it.
    ordered = sorted(sections, key=lambda section: MODEL_METHODS not in section.methods)
    methods = dict.fromkeys(text for section in ordered for text in section.methods)
    paragraph = " ".join([*filter(None, methods), f"All was computed by skrecip {VERSION}."])
    jinja2 = import_extra("jinja2", "report")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["text"] = lambda text: translate_options("page", shorten(text))
    environment.filters["png"] = lambda figure: _render_png(figure, shorten)
    count = len(results.networks)
    name = files[0] if len(files) == 1 else "a network" if count == 1 else f"{count:,} networks"
    page = environment.get_template("page.html").render(
        name="standard input" if name == "-" else name,
        sections=sections,
        notes=[*list_input_warnings(results), *list_diagnostics(results, with_advice=False)],
        origins=[x.origin or (x.network and describe_size(x.network)) for x in results.networks],
        unobserved=_describe_unobserved(results),
        max_rows=MAX_TABLE_ROWS,
        methods=paragraph,
        references=[work for citation, work in REFERENCES.items() if citation in paragraph],
        version=VERSION,
        seed=results.seed,
    )
    return str(page)


def _build_matrix_sections(results: AnalysisResults) -> list[Section]:
    network = results.networks[0].network
    adjustment = results.networks[0].estimate.inference.adjustment
    if results.is_collection or network is None:
        return []
    labels, order = None, "by degree"
    if (groups := adjustment.groups) is not None:
        labels, order = groups.names.to_numpy(object)[groups.codes], "by group, then by degree"
    elif adjustment.communities and adjustment.has_communities:
        labels = cluster_for_display(network, adjustment.communities)
        order = "by community, then by degree. The estimate does not use this clustering"
    by_node = None if labels is None else pd.Series(labels, network.nodes)
    figure = Figure(
        f"The nodes are ordered {order}.", lambda: plot.build_adjacency_display(network, by_node)
    )
    return [Section("The adjacency matrix", [], figures=[figure])]


def _make_path_shortener(results: AnalysisResults) -> tuple[Callable[[str], str], list[str]]:
    """Return a function that drops the files' common directory from a text, and their names."""
    files = list(dict.fromkeys(network.file for network in results.networks if network.file))
    directories = [os.path.dirname(file.rstrip(os.sep)).split(os.sep) for file in files]
    common = takewhile(lambda names: len(set(names)) == 1, zip(*directories, strict=False))
    prefix = "".join(names[0] + os.sep for names in common)
    short_names = {escape_text(file): escape_text(file.removeprefix(prefix)) for file in files}

    def shorten(text: str) -> str:
        for path, name in short_names.items():
            text = text.replace(path, name)
        return text

    return shorten, list(short_names.values())


def _describe_unobserved(results: AnalysisResults) -> str:
    dyad_count = sum(network.estimate.size.n_unobserved for network in results.networks)
    if not dyad_count:
        return (
            "No node or dyad was marked as unobserved: a tie that is not listed counts as absent."
        )
    node_count = sum(len(get_arcs(x.network).absent) for x in results.networks if x.network)
    nodes = f", among them all those of {format_count(node_count, 'node')}" if node_count else ""
    return (
        f"Unobserved: {format_count(dyad_count, 'dyad')}{nodes}. An unobserved dyad is never taken "
        "for an absent tie, but is left out of every count. That is valid if being unobserved does "
        "not depend on the dyad's ties."
    )


def _render_png(figure: Figure, shorten: Callable[[str], str]) -> str:
    """Return the plot as a PNG in base 64."""
    # A bare Figure needs no window, and leaves pyplot's state alone.
    canvas: Any = import_extra("matplotlib.figure", "report").Figure(layout="constrained")
    display = figure.build()
    if isinstance(display, plot.SeriesDisplay | plot.GroupsDisplay):  # rows may be named by paths
        display.results = display.results.rename(index=lambda name: shorten(str(name)))
    display.plot(canvas.subplots())
    canvas.set_size_inches(0.9 * plot.FIGURE_WIDTH, 0.9 * display.height_)  # larger text on a phone
    image = io.BytesIO()
    canvas.savefig(image, format="png", dpi=DPI, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()
