"""`Form`: one function, term by term, as rules read and write it. `Forms` holds many in arrays."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from struct import Struct
from typing import TypeVar

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.interval import ROUNDING
from pyomo_dc.algebra.products import MANY_PRODUCTS, Pair, Products

Key = TypeVar("Key")

NODE, LINEAR = -2, -1  # stand in the place of a second variable, in a term that is no product

_pack_one_term = Struct("4d").pack

_MOST_CANCELLATION = 1e3  # a product of two such forms still has ten digits


@dataclass(slots=True)
class Form:
    """constant + Σ aⱼ·xⱼ + Σ qᵢⱼ·xᵢ·xⱼ + Σ cₖ·nodeₖ, with i ≤ j and nodes from a `Graph`.

    Only the code that builds a form changes it. Arithmetic returns new forms.
    """

    constant: float = 0.0
    linear: dict[int, float] = field(default_factory=dict)
    quadratic: Mapping[Pair, float] = field(default_factory=dict)
    nodes: dict[int, float] = field(default_factory=dict)

    @staticmethod
    def variable(index: int) -> "Form":
        return Form(0.0, {index: 1.0}, {}, {})

    @staticmethod
    def node(index: int, weight: float = 1.0) -> "Form":
        return Form(0.0, {}, {}, {index: weight})

    @staticmethod
    def of_key(key: bytes) -> "Form":
        constant, *numbers = array("d", key)
        form = Form(constant, {}, quadratic := dict[Pair, float](), {})
        for second, first, weight in zip(numbers[0::3], numbers[1::3], numbers[2::3], strict=True):
            if second >= 0:
                quadratic[int(first), int(second)] = weight
            else:
                (form.nodes if second == NODE else form.linear)[int(first)] = weight
        return form

    @staticmethod
    def total(forms: Iterable["Form"]) -> "Form":
        result = Form()
        for form in forms:
            result.add(form)
        return result.pruned()

    @property
    def is_affine(self) -> bool:
        return not (self.quadratic or self.nodes)

    @property
    def is_constant(self) -> bool:
        return not (self.linear or self.quadratic or self.nodes)

    @property
    def size(self) -> int:
        """The number of terms, the constant aside."""
        return len(self.linear) + len(self.quadratic) + len(self.nodes)

    def affine_part(self) -> "Form":
        return Form(self.constant, self.linear)

    def nonlinear_part(self) -> "Form":
        return Form(0.0, {}, self.quadratic, self.nodes)

    def coefficients(self) -> Iterator[float]:
        return chain(self.linear.values(), self.quadratic.values(), self.nodes.values())

    def affine_value(self, x: Vector) -> float:
        return self.constant + sum(weight * x[j] for j, weight in self.linear.items())

    def key(self) -> bytes:
        """Bytes that are equal for equal forms, and the same as in `Forms.keys`."""
        nodes, linear = self.nodes, self.linear
        if len(nodes) + len(linear) == 1 and not self.quadratic:  # as most arguments are
            for first, weight in (nodes or linear).items():
                return _pack_one_term(self.constant + 0.0, NODE if nodes else LINEAR, first, weight)
        numbers = [self.constant + 0.0]
        for k in sorted(nodes) if len(nodes) > 1 else nodes:
            numbers += NODE, k, nodes[k]
        for j in sorted(linear) if len(linear) > 1 else linear:
            numbers += LINEAR, j, linear[j]
        if len(self.quadratic) > MANY_PRODUCTS:
            return array("d", numbers).tobytes() + Products.of(self.quadratic).key()
        if self.quadratic:
            numbers += chain.from_iterable(sorted((j, i, q) for (i, j), q in self.quadratic.items()))
        return array("d", numbers).tobytes()

    def add(self, other: "Form", weight: float = 1.0) -> None:
        self.constant += weight * other.constant
        _accumulate(self.linear, other.linear, weight)
        _accumulate(self.nodes, other.nodes, weight)
        if not (other.quadratic and weight):
            return
        if type(other.quadratic) is Products and len(self.quadratic) < 2 * len(other.quadratic):
            self.quadratic = Products.of(self.quadratic).plus(other.quadratic, weight)
        else:
            _accumulate(self.open_products(), other.quadratic, weight)

    def open_products(self) -> dict[Pair, float]:
        """The quadratic terms, for changing one at a time."""
        if not isinstance(self.quadratic, dict):
            self.quadratic = dict(self.quadratic.items())
        return self.quadratic

    def pruned(self) -> "Form":
        """This form, after dropping the terms that cancelled."""
        self.linear, self.nodes = _nonzero(self.linear), _nonzero(self.nodes)
        if isinstance(self.quadratic, dict):
            self.quadratic = _nonzero(self.quadratic)
        return self

    def cancels(self, width: Callable[[int], float] = lambda j: 1.0) -> bool:
        """Whether the constant dwarfs what the linear terms vary by, so that multiplying out loses digits."""
        if not self.constant:
            return False
        return abs(self.constant) > _MOST_CANCELLATION * sum(
            abs(a) * width(j) for j, a in self.linear.items()
        )

    def expand_product(self, other: "Form") -> "Form":
        """The product of two affine forms, term by term."""
        result = Form(self.constant * other.constant)
        _accumulate(result.linear, self.linear, other.constant)
        _accumulate(result.linear, other.linear, self.constant)
        quadratic = result.open_products()
        for i, a in self.linear.items():
            for j, b in other.linear.items():
                pair = (i, j) if i <= j else (j, i)
                quadratic[pair] = net(quadratic[pair], a * b) if pair in quadratic else a * b
        return result.pruned()

    def __add__(self, other: "Form | float") -> "Form":
        return Form.total((self, other if isinstance(other, Form) else Form(other)))

    def __sub__(self, other: "Form | float") -> "Form":
        return self + -other

    def __neg__(self) -> "Form":
        return self * -1.0

    def __mul__(self, weight: float) -> "Form":
        result = Form()
        result.add(self, weight)
        return result

    __rmul__ = __mul__


def net(a: float, b: float) -> float:
    """The sum of two coefficients, which is zero if only their rounding errors are left."""
    return 0.0 if abs(a + b) < ROUNDING * (abs(a) + abs(b)) else a + b


def _accumulate(target: dict[Key, float], source: Mapping[Key, float], weight: float) -> None:
    if source and weight:
        for key, value in source.items():
            target[key] = net(target[key], weight * value) if key in target else weight * value


def _nonzero(terms: dict[Key, float]) -> dict[Key, float]:
    return (
        terms if not terms or all(terms.values()) else {key: value for key, value in terms.items() if value}
    )
