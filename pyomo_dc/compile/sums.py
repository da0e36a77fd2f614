"""Sums as the walker reads them: without copies of long shared parts, and with no trace of what cancels."""

from collections.abc import Hashable, Mapping
from typing import Any

from pyomo_dc.algebra.cancellation import without_noise
from pyomo_dc.algebra.form import Form

_LONGEST_COPIED = 16  # terms
_DETOUR = 4  # terms passed for each one found


class Sum:
    """Its own `terms`, plus multiples of longer sums that it only `links` to.

    Links keep a recurrence such as sₜ = 0.9·sₜ₋₁ + xₜ linear in its length.
    """

    __slots__ = ("_gross", "constant_gross", "is_h", "links", "terms")

    def __init__(self, is_h: bool = False) -> None:
        self.terms = Form(0.0, {}, {}, {})
        self.links: dict[Sum, float] = {}
        self.is_h = is_h  # the part that a user declared as subtracted
        # Σ |addend|, for each coefficient that has several, by the id of its table and its key.
        self._gross: dict[tuple[int, Hashable], float] = {}
        self.constant_gross = 0.0

    @property
    def clean_constant(self) -> float:
        """The constant for use as a slope. `terms` keeps its last bit, as it may be rounded down."""
        return without_noise(self.terms.constant, self.constant_gross)

    def add_constant(self, value: float, gross: float = 0.0) -> None:
        self.terms.constant += value
        self.constant_gross += max(abs(value), gross)

    def add_term(self, table: dict[Any, float], key: Hashable, weight: float) -> None:
        """`table` is `links`, or one of those of `terms`."""
        if key in table:
            place = id(table), key
            self._gross[place] = self._gross.get(place, abs(table[key])) + abs(weight)
            weight += table[key]
        table[key] = weight

    def add_form(self, form: Form, weight: float) -> None:
        if form.constant:
            self.add_constant(weight * form.constant)
        if form.linear:
            self._add_table(self.terms.linear, form.linear, weight)
        if form.quadratic:
            self._add_table(self.terms.open_products(), form.quadratic, weight)
        if form.nodes:
            self._add_table(self.terms.nodes, form.nodes, weight)

    def add_sum(self, other: "Sum", weight: float) -> None:
        if other.is_h or other.terms.size + len(other.links) > _LONGEST_COPIED:
            self.add_term(self.links, other, weight)
        else:
            self._add_own_terms(other, weight)
            self._add_table(self.links, other.links, weight)

    def close(self) -> list[int]:
        """Drop the terms that cancelled, and return the nodes among them."""
        terms = self.terms
        if self._gross:
            tables: tuple[dict[Any, float], ...] = (
                terms.linear,
                terms.open_products(),
                terms.nodes,
                self.links,
            )
            for table in tables:
                table.update({key: self._net(table, key) for key in table if (id(table), key) in self._gross})
            self._gross = {}
        if all(terms.linear.values()) and all(terms.quadratic.values()) and all(terms.nodes.values()):
            return []
        cancelled = [k for k, weight in terms.nodes.items() if not weight]
        terms.pruned()
        return cancelled

    def flattened(self, subtracted: dict["Sum", float] | None = None) -> "Sum":
        """The same sum with no links, still to be closed. With `subtracted`, each h goes there instead."""
        parts = self._users_first()
        flat = self._total_of(parts, subtracted)
        # Where a long way leads to few terms, as in linear dynamics, the next row need not go it again.
        work = sum(part.terms.size + len(part.links) for part in parts)
        if work > _DETOUR * flat.terms.size and not any(part.is_h for part in parts):
            for part in reversed(parts):
                if part.links and (part is self or part in self.links):
                    short = part._total_of(part._users_first())
                    if not short.close():  # else a domain would be lost
                        part.terms, part.links, part.constant_gross = short.terms, {}, short.constant_gross
        return flat

    def _total_of(self, parts: list["Sum"], subtracted: dict["Sum", float] | None = None) -> "Sum":
        flat, weights = Sum(), Sum()
        weights.links[self] = 1.0
        for part in parts:
            if part not in weights.links:  # it is only inside an h
                continue
            weight = weights._net(weights.links, part)
            if part.is_h and subtracted is not None:
                subtracted[part] = weight
            else:
                flat._add_own_terms(part, weight)
                weights._add_table(weights.links, part.links, weight)
        return flat

    def _add_own_terms(self, other: "Sum", weight: float) -> None:
        self.add_form(other.terms, weight)
        if other.clean_constant != other.terms.constant:  # else a recurrence's would grow without limit
            self.constant_gross += abs(weight) * other.constant_gross

    def _net(self, table: dict[Any, float], key: Hashable) -> float:
        return without_noise(table[key], self._gross.get((id(table), key), 0.0))

    def _users_first(self) -> list["Sum"]:
        """This sum and all that it links to, each before those that it uses."""
        finished, seen, path = [], {self}, [(self, iter(self.links))]
        while path:
            if (part := next((link for link in path[-1][1] if link not in seen), None)) is None:
                finished.append(path.pop()[0])
            else:
                seen.add(part)
                path.append((part, iter(part.links)))
        return finished[::-1]

    def _add_table(self, table: dict[Any, float], source: Mapping[Any, float], weight: float) -> None:
        for key, value in source.items():
            if key in table:
                self.add_term(table, key, weight * value)
            else:
                table[key] = weight * value
