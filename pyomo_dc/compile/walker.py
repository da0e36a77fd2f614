"""One pass over a Pyomo expression, giving a `Form`."""

import math
from collections.abc import Generator, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

from pyomo.core import Binary, BooleanValue
from pyomo.core import expr as nodes

from pyomo_dc.algebra import stable
from pyomo_dc.algebra.cancellation import SUSPICIOUSLY_SMALL
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.compile.branches import branches_in_both
from pyomo_dc.compile.choices import Choices, Conditions, negation
from pyomo_dc.compile.evaluation import Data, Sizes
from pyomo_dc.compile.logic import LOGIC, logical_form, operation_value
from pyomo_dc.compile.operations import Operations
from pyomo_dc.compile.sums import Sum
from pyomo_dc.compile.variables import helper_variable
from pyomo_dc.errors import ModelError
from pyomo_dc.modeling.long_sums import SumLargest
from pyomo_dc.modeling.marks import Atom, Expression, is_marked, is_xlogx, read_atom
from pyomo_dc.runtime.clock import UNLIMITED, Clock


class _Addend(NamedTuple):
    """A request for an expression as a `Sum`, which can stay unexpanded."""

    node: Expression


# A reader yields each subexpression whose form it needs. Python's own stack would overflow.
Reader = Generator[Any, Any, Form]
SumReader = Generator[Any, Any, Sum]
Pending = list[tuple[Expression, float]]
# By its id: an expression, which is thus kept alive, what was read, and under which conditions that holds.
_Known = dict[int, tuple[Expression, Any, Conditions]]

DEEPEST_NESTING = 100
_TERMS_BETWEEN_LOOKS = 2000  # at the clock, since one expression can be most of a model
_NUMBERS = (int, float)
_UNREAD = None, None, ()


class Walker:
    """Numbers the free variables as it meets them, and adds nonlinear terms to `graph`."""

    def __init__(self, clock: Clock = UNLIMITED) -> None:
        self.graph, self._clock, self._terms = Graph(), clock, 0
        self.variables: list[Any] = []
        self.fixed: dict[int, Any] = {}
        self.cancelled: list[tuple[Form, Conditions]] = []  # dropped out of a sum, but their domains hold
        self.booleans: dict[int, tuple[Any, Form]] = {}
        self.choices = Choices(self.graph, self.column)
        self.operations = Operations(self.graph, self.variables, self.choices)
        self._columns: dict[int, int] = {}
        self._forms: _Known = {}
        self._sums: _Known = {}
        self._met: dict[int, Expression] = {}
        self._clean_constants: dict[int, float] = {}  # by an expression's id, where rounding has left noise
        self._data, self._sizes = Data(), Sizes.at({})

    def column(self, variable: Any) -> int:
        column = self._columns.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column

    def boolean(self, variable: Any) -> Form:
        """The binary that stands for a Boolean variable."""
        if variable.fixed:
            return Form(self._leaf_value(variable))
        if id(variable) not in self.booleans:
            if (binary := variable.get_associated_binary()) is None:
                binary = helper_variable(variable.name, Binary, float(bool(variable.value)))
            self.booleans[id(variable)] = variable, self.form(binary)
        return self.booleans[id(variable)][1]

    def form(self, expression: Expression) -> Form:
        return self._run(expression)

    def form_and_h(self, expression: Expression) -> tuple[Form, Form | None]:
        """The form f and, if the expression was declared as g − h, that h."""
        whole = self._run(_Addend(expression))
        marked: dict[Sum, float] = {}
        g = whole.flattened(marked) if whole.links else whole
        total = self._flat(whole).terms if marked else self._closed(g).terms
        if len({weight < 0 for weight in marked.values()}) != 1:
            return total, None
        if next(iter(marked.values())) > 0:  # multiplied by a negative number, the two parts trade places
            return total, -self._closed(g).terms
        return total, Form.total(self._flat(h).terms * -weight for h, weight in marked.items())

    def forget(self) -> None:
        """Free what was kept of shared expressions, which is as large as the model."""
        for table in (self._forms, self._sums, self._met, self._clean_constants):
            table.clear()

    def _run(self, wanted: Any) -> Any:
        """Each subexpression is read once, or once for each set of conditions that it depends on."""
        choices, readers = self.choices, []
        while True:
            if type(wanted) in _NUMBERS:
                answer: Any = Form(float(wanted))
            elif _is_free_variable(wanted):
                answer = Form.variable(self.column(wanted))
            else:
                is_addend = type(wanted) is _Addend
                node, known = (wanted.node, self._sums) if is_addend else (wanted, self._forms)
                _, answer, conditions = known.get(id(node), _UNREAD)
                if answer is None or not choices.are_in_force(conditions):
                    reader = self._sum(node) if is_addend else self._form(node)
                    readers.append((reader, node, known, choices.uses_of_conditions))
                    answer = None
            while readers:
                reader, node, known, uses = readers[-1]
                try:
                    wanted = reader.send(answer)
                    break
                except StopIteration as finished:
                    readers.pop()
                    answer = finished.value
                    conditions = () if uses == choices.uses_of_conditions else choices.conditions
                    known[id(node)] = node, answer, conditions
            else:
                return answer

    def _form(self, node: Expression) -> Reader:
        whole = (yield _Addend(node)) if self._is_a_shared_sum(node) else (yield from self._sum(node))
        flat = self._flat(whole)
        if flat.clean_constant != flat.terms.constant:
            self._clean_constants[id(node)] = flat.clean_constant
        return flat.terms

    def _is_a_shared_sum(self, node: Expression) -> bool:
        """Whether it is a sum that was met before, or a declared h. Most are met once, and read in place."""
        if not _may_branch(node):
            return False
        if id(node) in self._met or id(node) in self._sums:
            return True
        self._met[id(node)] = node
        return is_marked(node)

    def _flat(self, whole: Sum) -> Sum:
        return self._closed(whole.flattened()) if whole.links else whole

    def _closed(self, whole: Sum) -> Sum:
        self._keep_domains(whole.close())
        return whole

    def _sum(self, root: Expression) -> SumReader:
        """Push weights down through everything linear, into one sum."""
        whole = Sum(is_marked(root))
        pending: Pending = [(root, 1.0)]
        while pending:
            node, weight = pending.pop()
            self._terms += 1
            if not self._terms % _TERMS_BETWEEN_LOOKS:
                self._clock.check()
            if not weight:  # the term has no say, not even through its domain
                continue
            if type(node) in _NUMBERS:
                whole.add_constant(weight * node)
            elif isinstance(node, nodes.ProductExpression):
                left, right = node.args
                if type(left) in _NUMBERS:
                    pending.append((right, weight * left))
                elif not self._add_monomial(whole, node, weight):
                    yield from self._add_product(whole, left, right, weight, pending)
            elif node is not root and self._is_a_shared_sum(node):
                whole.add_sum((yield _Addend(node)), weight)
            elif isinstance(node, nodes.SumExpression):
                if atom := read_atom(node):
                    self._add_function(whole, node, (yield from self._atom(atom)), weight)
                else:
                    self._add_terms(whole, node.args, weight, pending)
            elif isinstance(node, nodes.NegationExpression):
                pending.append((node.arg(0), -weight))
            elif type(node) is nodes.PowExpression and (square := self._square(*node.args)) is not None:
                whole.add_form(square, weight)
            elif _is_free_variable(node):
                whole.add_term(whole.terms.linear, self.column(node), weight)
            elif not getattr(node, "is_expression_type", bool)():
                leaf = self.boolean(node) if _is_boolean(node) else Form(self._leaf_value(node))
                whole.add_form(leaf, weight)
            elif node.is_named_expression_type():
                if node.expr is None:
                    raise ModelError(f"the Expression {node.name} is empty; give it a value")
                pending.append((node.expr, weight))
            elif isinstance(node, nodes.DivisionExpression):
                yield from self._add_quotient(whole, node.arg(0), node.arg(1), weight)
            elif node is not root and isinstance(node, nodes.Expr_ifExpression):  # so that it is read once
                self._add_function(whole, node, (yield node), weight)
            else:
                self._add_function(whole, node, (yield from self._operation(node)), weight)
        return self._closed(whole)

    def _add_function(self, whole: Sum, node: Expression, form: Form, weight: float) -> None:
        """A function of data inherits their rounding errors, as log((q + r)/p) does where p = q + r."""
        if form.is_constant and 0 < abs(form.constant) < SUSPICIOUSLY_SMALL:
            whole.add_constant(weight * form.constant, abs(weight) * self._sizes.of(node))
        else:
            whole.add_form(self._checked(form), weight)

    def _add_product(
        self, whole: Sum, left: Expression, right: Expression, weight: float, pending: Pending
    ) -> Generator[Any, Any, None]:
        if is_xlogx(left, right) and not (argument := (yield left)).is_constant:
            whole.add_form(self._checked(self.graph.apply("xlogx", [argument])), weight)
            return
        if not getattr(right, "is_potentially_variable", bool)():
            left, right = right, left
        first = self._as_a_factor(left, (yield left))
        if first.is_constant and (first.constant or self._data(left) == 0):
            pending.append((right, weight * first.constant))
            return
        second = self._as_a_factor(right, (yield right))
        product = self.operations.multiply(first, second)
        if product.is_constant and not product.constant and self._data(right) != 0:
            self._keep_domains([*first.nodes, *second.nodes])
        whole.add_form(self._checked(product), weight)

    def _add_quotient(
        self, whole: Sum, above: Expression, below: Expression, weight: float
    ) -> Generator[Any, Any, None]:
        dividend, divisor = (yield _Addend(above)), (yield below)
        if not divisor.is_constant:
            flat = self._flat(dividend)
            numerator = replace(flat.terms, constant=flat.clean_constant)
            if numerator == Form():
                self._keep_domains(divisor.nodes)
            whole.add_form(self._checked(stable.quotient(self.graph, numerator, divisor)), weight)
        elif not divisor.constant:
            raise ModelError("it divides by zero; check the data")
        elif dividend.terms.is_constant and not dividend.links:
            # To the last bit, as it may be rounded down.
            quotient = dividend.terms.constant / divisor.constant
            whole.add_constant(weight * quotient, abs(weight / divisor.constant) * dividend.constant_gross)
        else:
            whole.add_sum(dividend, weight / divisor.constant)

    def _as_a_factor(self, node: Expression, form: Form) -> Form:
        """The form without what rounding has left in its constant, which would become a slope."""
        clean = self._clean_constants.get(id(node))
        return form if clean is None else replace(form, constant=clean)

    def _keep_domains(self, cancelled: Iterable[int]) -> None:
        for term in map(Form.node, cancelled):
            if self.graph.has_a_domain([term]):
                self.cancelled.append((term, self.choices.conditions_in_use()))

    def _add_terms(self, whole: Sum, terms: list[Expression], weight: float, pending: Pending) -> None:
        linear, rest = whole.terms.linear, []
        for term in terms:
            factor, variable = term.args if type(term) is nodes.MonomialTermExpression else (1, term)
            if type(factor) in _NUMBERS and _is_free_variable(variable):
                whole.add_term(linear, self.column(variable), weight * factor)
            else:
                rest.append((term, weight))
        pending.extend(reversed(rest))

    def _add_monomial(self, whole: Sum, node: Expression, weight: float) -> bool:
        """The short cut for q·x·y·…, the bulk of a polynomial model."""
        factors = []
        while isinstance(node, nodes.ProductExpression) and _is_free_variable(node.arg(1)):
            node, variable = node.args
            factors.append(variable)
        if _is_free_variable(node):
            node, factors = 1, [*factors, node]
        if type(node) not in _NUMBERS:
            return False
        columns = sorted(map(self.column, reversed(factors)))
        if len(columns) == 2:
            whole.add_term(whole.terms.open_products(), tuple(columns), weight * node)
        else:
            whole.add_form(self.graph.apply("product", [Form.variable(j) for j in columns]), weight * node)
        return True

    def _square(self, base: Expression, exponent: Expression) -> Form | None:
        """The short cut for (a·x + b)², the bulk of a model with data."""
        if type(base) is not nodes.LinearExpression or type(exponent) not in _NUMBERS or exponent != 2:
            return None
        root, others = Sum(), Pending()
        self._add_terms(root, base.args, 1.0, others)
        for number, _ in reversed(others):
            if type(number) not in _NUMBERS:
                return None
            root.add_constant(number)
        return self.graph.power(root.terms, 2.0) if self._closed(root).terms.linear else None

    def _leaf_value(self, leaf: Expression) -> float:
        if isinstance(leaf, Real):
            return float(leaf)
        if not (getattr(leaf, "is_numeric_type", bool)() or getattr(leaf, "is_logical_type", bool)()):
            raise ModelError(f"{leaf} is not a number")
        value = leaf(exception=False)
        if leaf.is_variable_type() and not _is_boolean(leaf):
            self.fixed[id(leaf)] = leaf
        if value is None:
            kind = "fixed variable" if leaf.is_variable_type() else "Param"
            raise ModelError(f"the {kind} {leaf.name} has no value; give it one")
        if not isinstance(value, Real) or math.isnan(value):
            raise ModelError(f"{leaf.name} is {value!r}; give it a number")
        return float(value)

    def _checked(self, form: Form) -> Form:
        if len(self.graph) and self.graph.depth(len(self.graph) - 1) > DEEPEST_NESTING:
            raise ModelError(
                f"nonlinear functions are nested more than {DEEPEST_NESTING} deep; "
                "give inner parts variables of their own"
            )
        return form

    def _arguments(self, expressions: Any) -> Generator[Expression, Form, list[Form]]:
        forms = []
        for expression in expressions:
            forms.append((yield expression))
        return forms

    def _atom(self, atom: Atom) -> Reader:
        args = yield from self._arguments(atom.arguments)
        if all(arg.is_constant for arg in args):
            return Form(atom.value([arg.constant for arg in args]))
        if atom.top < 0:
            return self._checked(-self.graph.apply("max", [-arg for arg in args]))
        op, parameter = ("max", 0) if atom.top == 1 else ("sum_largest", atom.top)
        return self._checked(self.graph.apply(op, args, parameter))

    def _operation(self, node: Expression) -> Reader:
        if isinstance(node, nodes.numeric_expr.MaxExpression | nodes.numeric_expr.MinExpression):
            return (yield from self._atom(Atom(node.args, 1 if node.getname() == "max" else -1)))
        if isinstance(node, SumLargest):
            return (yield from self._atom(Atom(node.args[1:], node.arg(0))))
        if isinstance(node, nodes.Expr_ifExpression):
            return (yield from self._branch(*node.args))
        if isinstance(node, nodes.ExternalFunctionExpression):
            raise ModelError(f"{node.getname()} is an external function; write it in Pyomo's algebra")
        args = yield from self._arguments(node.args)
        if all(arg.is_constant for arg in args):
            return Form(_fold(node, [arg.constant for arg in args]))
        if isinstance(node, LOGIC):
            self._keep_domains(k for arg in args for k in arg.nodes)  # the two sides may share a term
            return logical_form(node, args, self.choices)
        if isinstance(node, nodes.PowExpression):
            return self.operations.power(*args)
        if isinstance(node, nodes.UnaryFunctionExpression):
            return self.operations.function(node.getname(), *args)
        raise ModelError(f"{type(node).__name__} is not supported; write it in Pyomo's algebra")

    def _branch(self, condition: Expression, then: Expression, otherwise: Expression) -> Reader:
        choices, truth = self.choices, (yield condition)
        if not (isinstance(condition, BooleanValue) or truth.is_constant):
            truth = negation(choices.is_zero(truth))
        if truth.is_constant:
            return (yield then if truth.constant else otherwise)
        # Or a recurrence would be read again under each choice of its conditions.
        yield from self._arguments(branches_in_both(then, otherwise, self._forms, self._data))
        with choices.only_if(truth):
            first = yield then
        with choices.only_if(negation(truth)):
            second = yield otherwise
        return choices.branch(truth, first, second)


def _is_free_variable(node: Expression) -> bool:
    return not (getattr(node, "fixed", True) or isinstance(node, BooleanValue))


def _may_branch(node: Expression) -> bool:
    """Any other node has one way down to its linear terms, so reading it again costs no more than a copy."""
    if isinstance(node, nodes.SumExpression):
        return type(node) is not nodes.LinearExpression
    return getattr(node, "is_named_expression_type", bool)()


def _is_boolean(leaf: Expression) -> bool:
    return isinstance(leaf, BooleanValue) and leaf.is_variable_type()


def _fold(node: Expression, values: list[float]) -> float:
    try:
        return operation_value(node, values)
    except (ArithmeticError, ValueError, TypeError):
        arguments = ", ".join(f"{value:g}" for value in values)
        raise ModelError(f"{node.getname()}({arguments}) is undefined; check the data") from None
