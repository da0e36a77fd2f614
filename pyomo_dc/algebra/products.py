"""`Products`: the quadratic terms of a form that has many, kept as a matrix."""

from collections.abc import ItemsView, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Indices, Vector, merged

Pair = tuple[int, int]

MANY_PRODUCTS = 500  # with fewer, a loop is as quick as arrays


@dataclass(frozen=True, eq=False)
class Products(Mapping[Pair, float]):
    """The entries of an upper triangular matrix, which read as a mapping from pairs of variables."""

    first: Indices
    second: Indices
    weights: Vector

    @staticmethod
    def of(terms: Mapping[Pair, float]) -> "Products":
        if isinstance(terms, Products):
            return terms
        pairs = np.fromiter(chain.from_iterable(terms), int, 2 * len(terms))
        return Products(pairs[0::2], pairs[1::2], np.fromiter(terms.values(), float, len(terms)))

    @property
    def variables(self) -> Indices:
        """Both factors of each term, so with repeats."""
        return np.concatenate([self.first, self.second])

    def select(self, chosen: Indices) -> Mapping[Pair, float]:
        """Some of the terms, in a dictionary if they are few."""
        part = Products(self.first[chosen], self.second[chosen], self.weights[chosen])
        return part if len(chosen) > MANY_PRODUCTS else part._entries

    def plus(self, other: "Products", weight: float) -> Mapping[Pair, float]:
        """The sum of these terms and a multiple of the others."""
        first, second = np.append(self.first, other.first), np.append(self.second, other.second)
        kept, weights = merged((second << 32) + first, np.append(self.weights, weight * other.weights))
        return Products(first[kept], second[kept], weights).select(np.arange(len(kept)))

    def key(self) -> bytes:
        """Their part of a `Form`'s key."""
        triples = np.column_stack([self.second, self.first, self.weights])
        return triples[np.lexsort((self.first, self.second))].tobytes()

    def __len__(self) -> int:
        return len(self.weights)

    def __iter__(self) -> Iterator[Pair]:
        return zip(self.first.tolist(), self.second.tolist(), strict=True)

    def __getitem__(self, pair: Pair) -> float:
        return self._entries[pair]

    def items(self) -> ItemsView[Pair, float]:
        return self._entries.items()

    def values(self) -> Any:
        return self.weights.tolist()

    @cached_property
    def _entries(self) -> dict[Pair, float]:
        return dict(zip(self, self.weights.tolist(), strict=True))
