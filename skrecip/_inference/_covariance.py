"""The covariance of several estimates, and the variance of any contrast of them.

The "finite" covariance F takes the dyads as independent. Real nodes differ in how they reciprocate,
and a few of them carry much of Qb. With δ_i the change in an estimate if node i is left out, the
"robust" variance is

    max(F, Σδ² − F),    with a t distribution on (Σδ²)² / Σδ⁴ degrees of freedom.

Each dyad enters the δ of both its nodes, which is why F is subtracted once.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from skrecip._runtime import check_choice, format_option
from skrecip.network import FloatArray, IndexArray

ADJUSTED_VARIANCE_METHODS = ("robust", "finite", "plugin")
PAPER_VARIANCE_METHODS = ("sparse_limit", "simplified")  # defined for a single stratum only
VARIANCE_METHODS = (*ADJUSTED_VARIANCE_METHODS, *PAPER_VARIANCE_METHODS)
RELATIVE_TOLERANCE = 1e-12  # a variance below this share of the terms that gave it is zero

type Matrix = FloatArray | sparse.csr_array


def check_variance_method(variance_method: str | None, *, is_adjusted: bool = False) -> None:
    """Raise ValueError for an unknown method, or for a formula of the paper in an adjusted fit."""
    check_choice("variance_method", variance_method, (*VARIANCE_METHODS, None))
    if is_adjusted and variance_method in PAPER_VARIANCE_METHODS:
        raise ValueError(
            f"{format_option('variance_method', variance_method)} is the paper's formula for a "
            'network without groups or shards. Use `variance_method="robust"`.'
        )


def select_positive_variance(finite: ArrayLike, plugin: ArrayLike) -> FloatArray:
    """Return the finite variance Σu·(u − w) where it is positive, and otherwise the plug-in Σu²."""
    return np.where(np.greater(finite, np.multiply(RELATIVE_TOLERANCE, plugin)), finite, plugin)


def compute_variance(
    method: str | None, finite: Any, plugin: Any, delta_squares: Any = np.nan
) -> FloatArray:
    """Return the variance by `method`, from Σu·(u − w), Σu² and Σδ²."""
    if method is None or method == "plugin":
        return np.multiply(plugin, 1.0 if method else np.nan)
    variance = select_positive_variance(finite, plugin)
    return np.maximum(variance, delta_squares - variance) if method == "robust" else variance


def multiply_rows(left: Any, right: Any, *, is_banded: bool = False) -> Matrix:
    """Return ``left @ right.T``; with `is_banded`, only its three central diagonals."""
    if isinstance(left, np.ndarray):  # not by BLAS, whose summation order depends on its threads
        return np.asarray(np.einsum("ji,ki", left, right))
    if not is_banded:
        return sparse.csr_array(left @ right.T)
    pairs = (left[1:], right[:-1]), (left, right), (left[:-1], right[1:])
    diagonals = [(rows * other_rows).sum(axis=1) for rows, other_rows in pairs]
    return sparse.diags_array(diagonals, offsets=(-1, 0, 1), format="csr")


class JackknifeMoments(NamedTuple):
    """Sums over the nodes, with a row g and a column h for each estimate."""

    products: Matrix  # Σ δ_g δ_h
    squares: Matrix  # Σ δ_g² δ_h²
    cubes: Matrix  # Σ δ_g³ δ_h


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance by one `method`. Its matrices may be sparse, and none grows with the nodes.

    `has_variance` is False for an estimate on the boundary, or with a node of leverage 1. With a
    `contrast`, the rows are those linear combinations of the estimates.
    """

    method: str | None
    has_variance: IndexArray
    finite: Matrix
    plugin: Matrix
    moments: JackknifeMoments | None = None  # None gives the normal distribution
    contrast: sparse.csr_array | None = None

    @classmethod
    def from_deltas(
        cls,
        method: str | None,
        has_variance: ArrayLike,
        finite: Matrix,
        plugin: Matrix,
        deltas: Matrix,
        *,
        is_banded: bool = False,
    ) -> Self:
        """Build it from `deltas`, which has a row for each estimate and a column for each node.

        With `is_banded`, only contrasts of consecutive estimates are valid, at linear cost.
        """
        moments = None
        if method == "robust":
            squares = deltas * deltas
            factors = (deltas, deltas), (squares, squares), (squares * deltas, deltas)
            moments = JackknifeMoments(
                *(multiply_rows(left, right, is_banded=is_banded) for left, right in factors)
            )
        return cls(method, np.asarray(has_variance, bool), finite, plugin, moments)

    @classmethod
    def from_terms(cls, method: str | None, terms: Iterable[ArrayLike]) -> Self:
        """Build it for independent estimates, from their Σu·(u − w), Σu², Σδ² and Σδ⁴."""
        columns = np.array(list(terms), np.float64).reshape(4, -1)
        has_variance = ~np.isnan(compute_variance(method, *columns[:3]))
        finite, plugin, products, fourths = map(_make_diagonal, np.where(has_variance, columns, 0))
        moments = JackknifeMoments(products, fourths, fourths) if method == "robust" else None
        return cls(method, has_variance, finite, plugin, moments)

    @classmethod
    def from_variances(
        cls, method: str | None, variances: ArrayLike, degrees_of_freedom: ArrayLike = np.inf
    ) -> Self:
        """Build it for independent estimates. A variance of NaN marks one that has none."""
        variances = np.atleast_1d(np.asarray(variances, np.float64))
        has_variance = ~np.isnan(variances)
        variances = np.where(has_variance, variances, 0.0)
        matrix = _make_diagonal(variances)
        # These moments leave the variance as given, and reproduce the degrees of freedom.
        fourths = _make_diagonal(np.fmax(variances**2 / degrees_of_freedom, 0))
        return cls(method, has_variance, matrix, matrix, JackknifeMoments(matrix, fourths, fourths))

    def apply_contrast(self, matrix: sparse.csr_array) -> Self:
        """Return the covariance of ``matrix @ estimates``."""
        return replace(self, contrast=matrix if self.contrast is None else matrix @ self.contrast)

    @cached_property
    def variances(self) -> FloatArray:
        """The variance of each row; NaN if it has none."""
        finite, plugin = map(self._compute_quadratic_form, (self.finite, self.plugin))
        squares = self._compute_quadratic_form(self.moments.products) if self.moments else np.nan
        indices, coefficients = self._terms
        has_variance = (self.has_variance[indices] | (coefficients == 0)).all(axis=0)
        return np.where(
            has_variance, compute_variance(self.method, finite, plugin, squares), np.nan
        )

    @cached_property
    def degrees_of_freedom(self) -> FloatArray:
        """The degrees of freedom of each row's t distribution; infinite for the normal one."""
        result = np.full(len(self.variances), np.inf)
        if self.moments:
            squares = self._compute_quadratic_form(self.moments.products)
            fourths = self._sum_fourth_powers(self.moments)
            np.divide(squares**2, fourths, out=result, where=(squares > 0) & (fourths > 0))
        return np.maximum(result, 1)

    def compute_dense_matrix(self) -> FloatArray:
        """Return the covariance of all rows, by the variance rule along every direction."""
        finite, plugin = self._project(self.finite), self._project(self.plugin)
        tolerance = RELATIVE_TOLERANCE * self.plugin.diagonal().max()
        eigenvalues, axes = np.linalg.eigh(finite)
        if self.method == "plugin" or eigenvalues[0] <= tolerance:
            eigenvalues, axes = np.linalg.eigh(plugin)
        scales, axes = (
            np.sqrt(eigenvalues[eigenvalues > tolerance]),
            axes[:, eigenvalues > tolerance],
        )
        root = axes * scales
        if self.moments:  # in units in which F is the identity
            whitened = (axes / scales).T @ self._project(self.moments.products) @ (axes / scales)
            ratios, directions = np.linalg.eigh(whitened)
            root = root @ directions * np.sqrt(compute_variance("robust", 1.0, 1.0, ratios))
        return np.asarray(root @ root.T)

    @cached_property
    def _terms(self) -> tuple[IndexArray, FloatArray]:
        """The estimates' indices and coefficients, padded with zeros to shape (terms, rows)."""
        if self.contrast is None:
            row_count = len(self.has_variance)
            return np.arange(row_count)[None], np.ones((1, row_count))
        lengths = np.diff(self.contrast.indptr)
        rows = np.repeat(np.arange(len(lengths)), lengths)
        slots = np.arange(len(rows)) - self.contrast.indptr[rows]
        shape = (lengths.max(initial=1), len(lengths))
        indices, coefficients = np.zeros(shape, np.intp), np.zeros(shape)
        indices[slots, rows], coefficients[slots, rows] = self.contrast.indices, self.contrast.data
        return indices, coefficients

    def _compute_quadratic_form(self, matrix: Matrix) -> FloatArray:
        """Return cᵀ·matrix·c for each row c; 0 where the terms cancel to within rounding."""
        if self.contrast is None:
            return np.asarray(matrix.diagonal())
        terms = list(zip(*self._terms, strict=True))
        total = sum(a * b * _gather(matrix, g, h) for (g, a), (h, b) in product(terms, repeat=2))
        scale = sum(a * a * np.abs(matrix.diagonal()[g]) for g, a in terms)
        return np.where(total > RELATIVE_TOLERANCE * scale, total, 0.0)

    def _sum_fourth_powers(self, moments: JackknifeMoments) -> FloatArray:
        """Return Σδ⁴ for each row. With more than two terms it is Minkowski's upper bound."""
        indices, coefficients = self._terms
        own_powers = coefficients**4 * moments.squares.diagonal()[indices]
        total = own_powers.sum(axis=0)
        if len(indices) == 1:
            return np.asarray(total)
        (g, h), (a, b) = indices[:2], coefficients[:2]
        exact = total + 6 * (a * b) ** 2 * _gather(moments.squares, g, h)
        exact += 4 * a**3 * b * _gather(moments.cubes, g, h)
        exact += 4 * a * b**3 * _gather(moments.cubes, h, g)
        bound = (own_powers**0.25).sum(axis=0) ** 4
        exact = np.maximum(exact, RELATIVE_TOLERANCE * total)
        return np.where(coefficients[2:].any(axis=0), bound, exact)

    def _project(self, matrix: Matrix) -> FloatArray:
        if self.contrast is not None:
            matrix = self.contrast @ matrix @ self.contrast.T
        return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def _make_diagonal(values: FloatArray) -> Matrix:
    return values.reshape(1, 1) if len(values) == 1 else sparse.diags_array(values, format="csr")


def _gather(matrix: Matrix, rows: IndexArray, columns: IndexArray) -> FloatArray:
    return np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.empty(0)
