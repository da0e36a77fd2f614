"""`Forms`: many functions as one flat table of terms. A problem is stored in these."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, Mask, Vector, merged, spans, starts_of
from pyomo_dc.algebra.form import LINEAR, NODE, Form
from pyomo_dc.algebra.products import MANY_PRODUCTS, Pair, Products

Terms = tuple[Indices, Indices, Indices, Vector]  # for each: its form, `first`, `second` and weight

_NO_INDICES, _NO_WEIGHTS = np.zeros(0, dtype=int), np.zeros(0)


@dataclass(frozen=True, eq=False)
class Forms:
    """Form i is constants[i] plus the terms from starts[i] up to starts[i + 1].

    | second    | the term is its weight times          |
    |-----------|---------------------------------------|
    | `NODE`    | the node `first`                      |
    | `LINEAR`  | the variable `first`                  |
    | j ≥ first | the product of variables `first` and j |

    A form's terms are distinct, not zero, and sorted by `second` and then by `first`.
    """

    constants: Vector
    starts: Indices
    first: Indices
    second: Indices
    weights: Vector

    @staticmethod
    def of(forms: "Forms | Sequence[Form]") -> "Forms":
        if isinstance(forms, Forms):
            return forms
        return Forms.of_terms(
            np.array([form.constant for form in forms], dtype=float),
            *_simple_terms([form.nodes for form in forms], NODE),
            *_simple_terms([form.linear for form in forms], LINEAR),
            *_product_terms([form.quadratic for form in forms]),
        )

    @staticmethod
    def of_terms(constants: Vector, *groups: Terms) -> "Forms":
        """Forms whose terms come in any order. Like terms are added up."""
        if not (groups := tuple(group for group in groups if len(group[0]))):
            return Forms.of_numbers(constants)
        owners, first, second, weights = map(np.concatenate, zip(*groups, strict=True))
        symbols = (second - NODE) * (int(first.max()) + 1) + first
        if (int(symbols.max()) + 1) * len(constants) > np.iinfo(symbols.dtype).max:
            symbols = np.unique(symbols, return_inverse=True)[1]
        kept, weights = merged(owners * (int(symbols.max()) + 1) + symbols, weights)
        starts = owners[kept].searchsorted(np.arange(len(constants) + 1))
        return Forms(constants, starts, first[kept], second[kept], weights)

    @staticmethod
    def of_keys(keys: Sequence[bytes]) -> "Forms":
        numbers = np.frombuffer(b"".join(keys))
        heads = starts_of(np.fromiter(map(len, keys), int, len(keys)) // numbers.itemsize)
        second, first, weights = np.delete(numbers, heads[:-1]).reshape(-1, 3).T
        starts = (heads - np.arange(len(heads))) // 3
        forms = Forms(numbers[heads[:-1]], starts, first.astype(int), second.astype(int), weights)
        return forms._without_zeros()

    @staticmethod
    def of_numbers(constants: Vector) -> "Forms":
        return Forms(constants, np.zeros(len(constants) + 1, int), _NO_INDICES, _NO_INDICES, _NO_WEIGHTS)

    @staticmethod
    def of_variables(variables: Indices) -> "Forms":
        return _one_term_each(variables, LINEAR)

    @staticmethod
    def of_nodes(nodes: Indices) -> "Forms":
        return _one_term_each(nodes, NODE)

    @staticmethod
    def of_matrix(matrix: csr_array) -> "Forms":
        owners = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        terms = owners, matrix.indices.astype(int), np.full(len(owners), LINEAR), matrix.data
        return Forms.of_terms(np.zeros(matrix.shape[0]), terms)

    @staticmethod
    def stacked(*parts: "Forms") -> "Forms":
        """The forms of each part, after those of the one before."""
        if len(parts) < 2:
            return parts[0] if parts else Forms.of_numbers(_NO_WEIGHTS)
        return Forms(
            np.concatenate([part.constants for part in parts]),
            starts_of(np.concatenate([part.sizes for part in parts])),
            np.concatenate([part.first for part in parts]),
            np.concatenate([part.second for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )

    @staticmethod
    def total(count: int, *parts: tuple[Indices, "Forms"]) -> "Forms":
        """So many forms, to which each form of a part is added at its place."""
        constants = np.zeros(count)
        for places, part in parts:
            constants += np.bincount(places, part.constants, count)
        groups = ((places[part.owners], part.first, part.second, part.weights) for places, part in parts)
        return Forms.of_terms(constants, *groups)

    def __len__(self) -> int:
        return len(self.constants)

    def __getitem__(self, i: int) -> Form:
        i = range(len(self.constants))[i]
        begin, end = self.starts[i : i + 2].tolist()
        linear = bisect_left(self.second, LINEAR, begin, end)
        products = bisect_left(self.second, 0, linear, end)
        first, weights = self.first[begin:products].tolist(), self.weights[begin:products].tolist()
        nodes = linear - begin
        return Form(
            self.constants.item(i),
            dict(zip(first[nodes:], weights[nodes:], strict=True)),
            self._products(slice(products, end)) if products < end else {},
            dict(zip(first[:nodes], weights, strict=False)),
        )

    def __iter__(self) -> Iterator[Form]:
        return map(self.__getitem__, range(len(self)))

    # One entry for each term

    @cached_property
    def owners(self) -> Indices:
        """The form of each term."""
        return np.arange(len(self)).repeat(self.sizes)

    @cached_property
    def is_node(self) -> Mask:
        return self.second == NODE

    @cached_property
    def is_linear(self) -> Mask:
        return self.second == LINEAR

    @cached_property
    def is_product(self) -> Mask:
        return self.second >= 0

    # One entry for each form

    @cached_property
    def sizes(self) -> Indices:
        """The number of terms in each form."""
        return self.starts[1:] - self.starts[:-1]

    @property
    def are_affine(self) -> Mask:
        return ~self.any(~self.is_linear)

    @property
    def are_one_term(self) -> Mask:
        """Whether each is a single term, with no constant."""
        return (self.sizes == 1) & (self.constants == 0)

    def any(self, is_chosen: Mask | Indices) -> Mask:
        """Whether each form has a chosen term."""
        found = np.zeros(len(self), dtype=bool)
        found[self.owners[is_chosen]] = True
        return found

    def has_any(self, is_chosen: Mask) -> Mask:
        """Whether each form has a term with a chosen node."""
        return self.any(self.is_node.nonzero()[0][is_chosen[self.nodes]])

    def reduce(self, operation: np.ufunc, values: NDArray[Any], empty: Any = 0.0) -> NDArray[Any]:
        """An operation such as `np.add` over each form's terms, whose values lie along the last axis."""
        if self._are_all_filled:
            return operation.reduceat(values, self.starts[:-1], axis=-1)
        results, filled = np.full((*values.shape[:-1], len(self)), empty), self.sizes.nonzero()[0]
        results[..., filled] = operation.reduceat(values, self.starts[filled], axis=-1)
        return results

    def keys(self) -> list[bytes]:
        """Bytes for each form that are equal for equal forms, and the same as in `Form.key`."""
        heads = 3 * self.starts + np.arange(len(self) + 1)
        numbers, is_in_a_term = np.empty(heads[-1]), np.ones(heads[-1], dtype=bool)
        numbers[heads[:-1]], is_in_a_term[heads[:-1]] = self.constants + 0.0, False
        numbers[is_in_a_term] = np.column_stack([self.second, self.first, self.weights]).ravel()
        text = numbers.tobytes()
        return [text[begin:end] for begin, end in pairwise((numbers.itemsize * heads).tolist())]

    # Parts

    @property
    def nodes(self) -> Indices:
        """The node of each term that has one."""
        return self.first[self.is_node]

    @property
    def products(self) -> Products:
        """The quadratic terms of all forms."""
        chosen = self.is_product
        return Products(self.first[chosen], self.second[chosen], self.weights[chosen])

    @property
    def variables(self) -> Indices:
        """The variables outside the nodes, with repeats."""
        return np.concatenate([self.first[~self.is_node], self.second[self.is_product]])

    def matrix(self, width: int) -> csr_array:
        """The linear terms."""
        linear = self.only(self.is_linear)
        return csr_array(
            (linear.weights, linear.first.astype(np.int32), linear.starts.astype(np.int32)),
            (len(self), width),
        )

    def select(self, chosen: Indices) -> "Forms":
        places, starts = spans(self.starts, chosen)
        return Forms(
            self.constants[chosen], starts, self.first[places], self.second[places], self.weights[places]
        )

    def only(self, is_kept: Mask) -> "Forms":
        """The same forms with some of their terms, and without their constants."""
        kept = is_kept.nonzero()[0]
        starts = kept.searchsorted(self.starts)
        return Forms(np.zeros(len(self)), starts, self.first[kept], self.second[kept], self.weights[kept])

    def affine_part(self) -> "Forms":
        return self.only(self.is_linear) + self.constants

    def nonlinear_part(self) -> "Forms":
        return self.only(~self.is_linear)

    def replaced(self, places: Indices, others: "Forms | Sequence[Form]") -> "Forms":
        """The same forms, but for the others at these places."""
        if not len(places):
            return self
        order = np.arange(len(self))
        order[places] = len(self) + np.arange(len(places))
        return Forms.stacked(self, Forms.of(others)).select(order)

    # Arithmetic, form by form

    def __add__(self, other: "Forms | Vector | float") -> "Forms":
        if isinstance(other, Forms):
            return Forms.of_terms(self.constants + other.constants, self._terms, other._terms)
        return Forms(self.constants + other, self.starts, self.first, self.second, self.weights)

    def __sub__(self, other: "Forms | Vector | float") -> "Forms":
        return self + -other

    def __neg__(self) -> "Forms":
        return self * -1.0

    def __mul__(self, factors: NDArray[Any] | float) -> "Forms":
        weights = self.weights * (factors[self.owners] if isinstance(factors, np.ndarray) else factors)
        return Forms(self.constants * factors, self.starts, self.first, self.second, weights)._without_zeros()

    def times(self, other: "Forms") -> "Forms":
        """The products of affine forms, multiplied out."""
        assert self.is_linear.all() and other.is_linear.all()
        theirs, starts = spans(other.starts, self.owners)
        mine = np.arange(len(self.first)).repeat(starts[1:] - starts[:-1])
        i, j, weights = self.first[mine], other.first[theirs], self.weights[mine] * other.weights[theirs]
        return Forms.of_terms(
            self.constants * other.constants,
            (self * other.constants)._terms,
            (other * self.constants)._terms,
            (self.owners[mine], np.minimum(i, j), np.maximum(i, j), weights),
        )

    @property
    def _terms(self) -> Terms:
        return self.owners, self.first, self.second, self.weights

    @cached_property
    def _are_all_filled(self) -> bool:
        return bool(self.sizes.all())

    def _without_zeros(self) -> "Forms":
        return self if self.weights.all() else self.only(self.weights != 0) + self.constants

    def _products(self, span: slice) -> Mapping[Pair, float]:
        products = Products(self.first[span], self.second[span], self.weights[span])
        return (
            products if len(products) > MANY_PRODUCTS else dict(zip(products, products.values(), strict=True))
        )


def _one_term_each(first: Indices, kind: int) -> Forms:
    count = len(first)
    return Forms(np.zeros(count), np.arange(count + 1), first, np.full(count, kind), np.ones(count))


def _owners(tables: Sequence[Mapping[Any, float]]) -> Indices:
    return np.arange(len(tables)).repeat(list(map(len, tables)))


def _simple_terms(tables: Sequence[dict[int, float]], kind: int) -> Iterator[Terms]:
    if any(tables):
        count = len(owners := _owners(tables))
        weights = np.fromiter(chain.from_iterable(map(dict.values, tables)), float, count)
        yield owners, np.fromiter(chain.from_iterable(tables), int, count), np.full(count, kind), weights


def _product_terms(tables: Sequence[Mapping[Pair, float]]) -> Iterator[Terms]:
    if not any(tables):
        return
    for i, table in enumerate(tables):
        if type(table) is Products:
            yield np.full(len(table), i), table.first, table.second, table.weights
    plain = [table if type(table) is dict else {} for table in tables]
    count = len(owners := _owners(plain))
    pairs = np.fromiter(chain.from_iterable(chain.from_iterable(plain)), int, 2 * count)
    weights = np.fromiter(chain.from_iterable(map(dict.values, plain)), float, count)
    yield owners, pairs[0::2], pairs[1::2], weights
