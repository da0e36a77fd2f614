"""Quadratic forms, block by block: their curvature, and two ways to split them."""

from collections import defaultdict
from collections.abc import Mapping
from enum import Flag
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.linalg import LinAlgError, cholesky_banded
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from pyomo_dc.algebra.arrays import Vector, distinct
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.products import MANY_PRODUCTS, Pair, Products

# Eigenvectors are dense, so larger blocks would make subproblems that no back end finishes.
LARGEST_EIGEN_SPLIT = 30
_HAIR = 1e-11  # relative to the diagonal: what rounded data can do to a zero eigenvalue
_LARGEST_DENSE = 600
_MOST_FACTORING_WORK = 2e9


class Shape(Flag):
    UNKNOWN = 0
    CONVEX = 1
    CONCAVE = 2
    AFFINE = CONVEX | CONCAVE

    def times(self, weight: float) -> "Shape":
        if weight >= 0:
            return self
        return Shape.CONCAVE if self is Shape.CONVEX else Shape.CONVEX if self is Shape.CONCAVE else self


class Block:
    """The terms on one connected set of variables: xᵀ·matrix·x."""

    def __init__(self, terms: Mapping[Pair, float]) -> None:
        self.terms, self._is_large = terms, isinstance(terms, Products)
        self.variables: list[int] = (
            distinct(terms.variables).tolist()
            if isinstance(terms, Products)
            else sorted(set(chain.from_iterable(terms)))
        )

    @property
    def form(self) -> Form:
        return Form(quadratic=self.terms)

    @cached_property
    def matrix(self) -> csr_array:
        terms, size = Products.of(self.terms), len(self.variables)
        places = np.searchsorted(self.variables, [terms.first, terms.second])
        half = coo_array((terms.weights / 2, tuple(places)), shape=(size, size))
        return csr_array(half + half.T)

    @cached_property
    def dense(self) -> Vector:
        """A sparse matrix takes longer to set up than all the work on a small block."""
        if self._is_large:
            return self.matrix.toarray()
        place = {j: i for i, j in enumerate(self.variables)}
        half = np.zeros((len(place), len(place)))
        for (i, j), weight in self.terms.items():
            half[place[i], place[j]] = weight / 2
        return half + half.T

    @cached_property
    def diagonal(self) -> Vector:
        return (
            self.matrix.diagonal()
            if self._is_large
            else np.array([self.terms.get((j, j), 0.0) for j in self.variables])
        )

    @cached_property
    def shape(self) -> Shape:
        """To a hair, which suits steps. `proof` sees to what that hair can hide."""
        diagonal = self.diagonal.tolist()
        sign = 1 if min(diagonal) > 0 else -1 if max(diagonal) < 0 else 0
        if not sign or len(diagonal) == 1:
            return Shape.CONVEX.times(sign) if sign else Shape.UNKNOWN
        is_definite = self.is_definite(sign, _HAIR * np.abs(diagonal))
        return Shape.CONVEX.times(sign) if is_definite else Shape.UNKNOWN

    def is_definite(self, sign: int, shift: Vector) -> bool:
        """Whether sign·matrix + diag(shift) is positive definite. False too if it takes too long to tell."""
        diagonal = sign * self.diagonal + shift
        if not (diagonal > 0).all():
            return False
        if len(diagonal) > LARGEST_EIGEN_SPLIT:
            return _is_definite(csr_array(sign * self.matrix + diags_array(shift)))
        unit = diagonal**-0.5
        return bool(np.linalg.eigvalsh((sign * self.dense + np.diag(shift)) * unit * unit[:, None])[0] > 0)

    def axes(self) -> list[tuple[float, Form]]:
        """The eigenvalues that are not zero, each with its axis: the block is Σ value·axis²."""
        if len(self.variables) == 1:
            return [(weight, Form.variable(j)) for (j, _), weight in self.terms.items()]
        values, vectors = np.linalg.eigh(self.dense)
        return [
            (value, Form(0.0, {j: a for j, a in zip(self.variables, vector, strict=True) if abs(a) > 1e-15}))
            for value, vector in zip(values.tolist(), vectors.T.tolist(), strict=True)
            if abs(value) > 1e-14 * np.abs(values).max()
        ]

    def eigen_split(self, graph: Graph) -> tuple[Form, Form]:
        """g and h as sums of squares, from the positive and the negative eigenvalues."""
        g, h = Form(), Form()
        for value, axis in self.axes():
            (g if value > 0 else h).add(graph.power(axis, 2), abs(value))
        return g, h

    def concave_shift(self) -> Vector:
        """A diagonal d ≥ 0 for which xᵀ·(diag(d) − matrix)·x is convex."""
        diagonal = self.matrix.diagonal()
        by_rows = np.maximum(abs(self.matrix).sum(axis=1) - np.abs(diagonal) + diagonal, 0.0)
        if len(diagonal) > _LARGEST_DENSE:
            return by_rows
        top = max(np.linalg.eigvalsh(self.dense)[-1], 0.0) * (1 + 1e-9)
        return by_rows if by_rows.mean() <= top else np.full(len(diagonal), top)


def blocks(terms: Mapping[Pair, float]) -> list[Block]:
    if len(terms) > MANY_PRODUCTS:
        return _blocks_of_many(Products.of(terms))
    leader: dict[int, int] = {}

    def find(j: int) -> int:
        while (above := leader.get(j, j)) != j:
            leader[j] = j = leader.get(above, above)
        return j

    for i, j in terms:
        if i != j:
            leader[find(i)] = find(j)
    grouped: dict[int, dict[Pair, float]] = defaultdict(dict)
    for pair, weight in terms.items():
        grouped[find(pair[0])][pair] = weight
    return [Block(block) for block in grouped.values()]


def _blocks_of_many(terms: Products) -> list[Block]:
    used, places = np.unique(terms.variables, return_inverse=True)
    links = coo_array((np.ones(len(terms)), tuple(places.reshape(2, -1))), (len(used), len(used)))
    labels = connected_components(links, directed=False)[1][places[: len(terms)]]
    members = np.split(labels.argsort(kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [Block(terms.select(chosen)) for chosen in members]


def is_positive_definite(form: Form) -> bool:
    """Whether it is a quadratic with no other term, and above zero everywhere but at the origin."""
    if form.linear or form.nodes or form.constant or not form.quadratic:
        return False
    return all(block.is_definite(1, -_HAIR * np.abs(block.diagonal)) for block in blocks(form.quadratic))


def hessian_of(form: Form, size: int) -> csr_array:
    """Of its quadratic terms."""
    terms = Products.of(form.quadratic)
    half = csr_array((terms.weights, (terms.first, terms.second)), shape=(size, size))
    return csr_array(half + half.T)


def quadratic_shape(terms: Mapping[Pair, float]) -> Shape:
    shape = Shape.AFFINE
    for block in blocks(terms):
        if not (shape := shape & block.shape):
            break
    return shape


def _is_definite(matrix: csr_array) -> bool:
    """For a positive diagonal."""
    diagonal = matrix.diagonal()
    if (abs(matrix).sum(axis=1) <= 2 * diagonal).all():
        return True
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    unit = diags_array(diagonal**-0.5)
    entries = csr_array(unit @ matrix @ unit)[order][:, order].tocoo()
    below = entries.row >= entries.col
    depth = (entries.row - entries.col)[below]
    if len(diagonal) * float(depth.max()) ** 2 > _MOST_FACTORING_WORK:
        return False
    bands = np.zeros((depth.max() + 1, len(diagonal)))
    bands[depth, entries.col[below]] = entries.data[below]
    try:
        cholesky_banded(bands, lower=True)
    except LinAlgError:
        return False
    return True
