"""Plots of structure: the adjacency matrix, the memberships, and the relations' heat map."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skrecip._runtime import import_extra, make_generator
from skrecip.io import convert_network
from skrecip.network import (
    Arcs,
    FloatArray,
    IndexArray,
    Network,
    NetworkLike,
    encode_groups,
    get_arcs,
)
from skrecip.plot._display import (
    BLUE,
    FIGURE_WIDTH,
    GRAY,
    ORANGE,
    VERMILION,
    Axes,
    Display,
    EstimatorDisplay,
    add_legend,
    format_label,
    get_fitted_result,
)

MAX_PIXELS = 250
MAX_LABELED_NODES = 40
MIN_LABELED_SHARE = 0.022  # of the axis, so that a group's label overlaps no other
UNOBSERVED_COLOR = "#CCCCCC"
COLORS = np.array([BLUE, ORANGE, "#009E73", VERMILION, "#CC79A7", "#56B4E9"])  # Okabe and Ito's
MAX_VECTOR_POINTS = 5_000
MAX_ANNOTATED_RELATIONS = 12


@dataclass(eq=False)
class AdjacencyDisplay(Display):
    """The matrix, ordered by group and degree, with mutual and one-way dyads in two colors.

    Above 250 nodes a pixel is a block of them: its hue is the share of its arcs that are mutual,
    and its saturation grows with their number.

    Examples
    --------
    >>> from skrecip.plot import AdjacencyDisplay
    >>> int(AdjacencyDisplay.from_network([[0, 1, 1], [1, 0, 0], [0, 0, 0]]).mutual.sum())
    2
    """

    mutual: IndexArray
    one_way: IndexArray
    unobserved: IndexArray
    n_nodes: int
    ticks: dict[float, str]
    borders: list[int]

    @classmethod
    def from_network(
        cls, A: NetworkLike, *, groups: Any = None, ax: Axes = None
    ) -> AdjacencyDisplay:
        """Draw a network's matrix.

        Parameters
        ----------
        A : network
            Anything that :func:`~skrecip.as_network` takes.
        groups : labels or str, optional
            A label per node, a dict or Series by node, or the name of a node attribute.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        AdjacencyDisplay
        """
        return build_adjacency_display(convert_network(A), groups).plot(ax)

    def _get_height(self) -> float:
        return FIGURE_WIDTH

    def _draw(self, ax: Axes) -> None:
        patch = import_extra("matplotlib.patches", "plot").Patch
        extent = 0, self.n_nodes, self.n_nodes, 0
        ax.imshow(self._compute_colors(), extent=extent, interpolation="nearest")
        for border in self.borders:
            for line in (ax.axhline, ax.axvline):
                line(border, color=GRAY, linewidth=0.8 if len(self.borders) < 10 else 0.3)
        if self.ticks:
            positions, labels = list(self.ticks), list(self.ticks.values())
            ax.set_xticks(positions, labels, rotation=90 * (max(map(len, labels)) > 1))
            ax.set_yticks(positions, labels)
        ax.tick_params(labelsize="small")
        ax.spines[:].set_visible(True)
        ax.set(xlabel="receiver", ylabel="sender")
        if (nodes_per_pixel := self.n_nodes / len(self.mutual)) > 1:
            ax.set_xlabel(f"receiver (a pixel is about {nodes_per_pixel:,.0f} nodes)")
        kinds = {"mutual": BLUE, "one-way": ORANGE}
        if self.unobserved.any():
            kinds["unobserved"] = UNOBSERVED_COLOR
        add_legend(ax, handles=[patch(color=color, label=name) for name, color in kinds.items()])

    def _compute_colors(self) -> FloatArray:
        to_rgb = import_extra("matplotlib.colors", "plot").to_rgb
        n_arcs = (self.mutual + self.one_way)[..., None]
        share = self.mutual[..., None] / np.maximum(n_arcs, 1)
        hue = share * to_rgb(BLUE) + (1 - share) * to_rgb(ORANGE)
        ceiling = np.quantile(n_arcs[n_arcs > 0], 0.98) if n_arcs.any() else 1
        saturation = np.minimum(np.log1p(n_arcs) / np.log1p(ceiling), 1)
        background = np.where(self.unobserved[..., None], to_rgb(UNOBSERVED_COLOR), 1.0)
        return np.asarray(np.clip(saturation * hue + (1 - saturation) * background, 0, 1))


def build_adjacency_display(network: Network, groups: Any) -> AdjacencyDisplay:
    """Return the display, not yet drawn."""
    n_nodes, arcs = network.n_nodes, get_arcs(network)
    codes, names = (
        (np.zeros(n_nodes, int), pd.Index([])) if groups is None else encode_groups(network, groups)
    )
    codes = np.where(codes < 0, len(names), codes)  # the unlabelled come last
    # Equal degrees are shuffled in a large network, or file order would draw false patterns.
    tie_breakers = (
        np.arange(n_nodes) if n_nodes <= MAX_PIXELS else make_generator(0).permutation(n_nodes)
    )
    order = np.lexsort((tie_breakers, -arcs.out_degrees() - arcs.in_degrees(), codes))
    sizes = np.bincount(codes)
    ends = np.cumsum(sizes)
    if n_nodes <= MAX_LABELED_NODES:
        ticks = {k + 0.5: format_label(node, 16) for k, node in enumerate(network.nodes[order])}
    else:
        spans = zip(names, ends, sizes, strict=False)
        ticks = {
            end - size / 2: format_label(name, 16)
            for name, end, size in spans
            if size >= MIN_LABELED_SHARE * n_nodes
        }
    borders = ends[:-1].tolist() if len(names) <= MAX_PIXELS / 4 else []
    return AdjacencyDisplay(*_count_by_pixel(arcs, order), n_nodes, ticks, borders)


def _count_by_pixel(arcs: Arcs, order: IndexArray) -> tuple[IndexArray, IndexArray, IndexArray]:
    """Return by pixel the mutual and the one-way arcs, and whether most dyads are unobserved."""
    size = min(arcs.n_nodes, MAX_PIXELS)
    pixel = np.argsort(order) * size // arcs.n_nodes

    def count_pairs(tails: IndexArray, heads: IndexArray) -> IndexArray:
        cells = pixel[tails] * size + pixel[heads]
        return np.bincount(cells, minlength=size**2).reshape(size, size)

    matrix = arcs.matrix()
    mutual = count_pairs(*matrix.multiply(matrix.T).nonzero())
    one_way = count_pairs(arcs.tails(), arcs.heads) - mutual
    unobserved = count_pairs(*arcs.unobserved.T)
    nodes, present = np.bincount(pixel), np.bincount(pixel[arcs.present()], minlength=size)
    observed = np.outer(present, present) - unobserved - unobserved.T
    return mutual, one_way, 2 * observed < np.outer(nodes, nodes)


@dataclass(eq=False)
class SimplexDisplay(Display):
    """Each node as the mean of the communities' vertices, weighted by its memberships.

    Its color is that of its largest membership. Three communities make a triangle. With more,
    the polygon is a projection, in which different mixtures can meet. Two make a line, so their
    memberships are drawn as a histogram.

    Examples
    --------
    >>> from skrecip import MixedSCORE, datasets
    >>> from skrecip.plot import SimplexDisplay
    >>> A = datasets.make_p1(300, mean_degree=30, groups=3, theta=2.5, random_state=0)
    >>> ax = SimplexDisplay.from_estimator(MixedSCORE(3, random_state=0).fit(A)).ax_
    >>> len(ax.collections[0].get_offsets()), len(ax.texts)
    (300, 3)
    """

    memberships: FloatArray

    @classmethod
    def from_estimator(cls, clusterer: Any, *, ax: Axes = None) -> Self:
        """Draw the nodes that have memberships.

        Parameters
        ----------
        clusterer : MixedSCORE
            Fitted, with at least two communities.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        SimplexDisplay
        """
        memberships = getattr(clusterer, "memberships_", None)
        if memberships is None or memberships.shape[1] < 2:
            raise ValueError(
                "A simplex needs memberships in at least two communities. Pass "
                "MixedSCORE(n_clusters).fit(A), with n_clusters of 2 or more."
            )
        return cls(memberships[~np.isnan(memberships).any(axis=1)]).plot(ax)

    def _get_height(self) -> float:
        return 3.2 if self.memberships.shape[1] == 2 else 5.0

    def _draw(self, ax: Axes) -> None:
        if self.memberships.shape[1] == 2:
            self._draw_histogram(ax)
        else:
            self._draw_polygon(ax)

    def _draw_histogram(self, ax: Axes) -> None:
        share = self.memberships[:, 1]
        sides = [share[share <= 0.5], share[share > 0.5]]
        ax.hist(sides, np.linspace(0, 1, 21), stacked=True, color=list(COLORS[:2]))
        ax.set(xlabel="membership in community 1; the rest is in community 0", ylabel="nodes")

    def _draw_polygon(self, ax: Axes) -> None:
        n_nodes, n_clusters = self.memberships.shape
        angles = 2 * np.pi * np.arange(n_clusters) / n_clusters
        vertices = np.column_stack([np.sin(angles), np.cos(angles)])
        labels = self.memberships.argmax(axis=1)
        ax.fill(*vertices.T, fill=False, edgecolor=GRAY, linewidth=0.8)
        ax.scatter(
            *(self.memberships @ vertices).T,
            c=COLORS[labels % len(COLORS)],
            s=np.clip(6_000 / n_nodes, 3, 20),
            alpha=0.6,
            linewidths=0,
            rasterized=n_nodes > MAX_VECTOR_POINTS,
        )
        for k, size in enumerate(np.bincount(labels, minlength=n_clusters)):
            text = f"community {k}\n({size:,})"
            ax.text(*vertices[k] * (1.25, 1.16), text, ha="center", va="center", fontsize="small")
        ax.set(aspect="equal", xlim=(-1.5, 1.5), ylim=(vertices[:, 1].min() - 0.3, 1.3))
        ax.set_axis_off()


@dataclass(eq=False)
class CrossReciprocityDisplay(EstimatorDisplay):
    """Exchange above the diagonal, co-occurrence below it, and each relation's own ρ on it.

    A term that has no estimate, or is on the boundary, is left blank.

    Parameters
    ----------
    table, relations : pandas.DataFrame
        The ``results_`` and ``relations_`` of a :class:`~skrecip.CrossReciprocity`.

    Examples
    --------
    >>> from skrecip import CrossReciprocity, datasets, plot
    >>> A, B = (datasets.make_p1(200, mean_degree=25, random_state=seed) for seed in (0, 1))
    >>> fitted = CrossReciprocity().fit({"advice": A, "friendship": B})
    >>> display = plot.CrossReciprocityDisplay.from_estimator(fitted)
    """

    table: pd.DataFrame
    relations: pd.DataFrame

    @classmethod
    def _build(cls, estimator: Any) -> Self:
        result = get_fitted_result(estimator)
        return cls(result.to_frame(), result.build_relations())

    def _get_height(self) -> float:
        return min(2.6 + 0.4 * len(self.relations), 6.0)

    def _draw(self, ax: Axes) -> None:
        count = len(self.relations)
        matrix = np.diag(_mask_limits(self.relations, "rho"))
        rows, columns = np.triu_indices(count, 1)  # the order of the pairs in `table`
        terms = _mask_limits(self.table, "estimate").reshape(-1, 2)
        matrix[rows, columns], matrix[columns, rows] = terms.T
        limit = np.nanmax(np.abs(matrix), initial=1.0)
        image = ax.imshow(matrix, cmap="RdBu", vmin=-limit, vmax=limit, aspect="auto")
        ax.figure.colorbar(image, ax=ax, label="log odds ratio")
        if count <= MAX_ANNOTATED_RELATIONS:
            for (row, column), value in np.ndenumerate(matrix):
                text = "n/a" if np.isnan(value) else f"{'ρ = ' * (row == column)}{value:.2f}"
                color = "white" if abs(value) > 0.6 * limit else "black"
                ax.text(column, row, text, ha="center", va="center", color=color, size="small")
        labels = [format_label(name) for name in self.relations.index]
        ax.set_xticks(range(count), labels, rotation=30, ha="right")
        ax.set_yticks(range(count), labels)
        ax.set_title("exchange above the diagonal, co-occurrence below", fontsize="small")


def _mask_limits(table: pd.DataFrame, column: str) -> Any:
    return table[column].mask(table["status"] == "boundary").to_numpy()
