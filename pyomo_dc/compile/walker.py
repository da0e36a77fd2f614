"""One pass over a Pyomo expression, giving a `Form`."""

import math
from collections.abc import Generator, Iterable
from numbers import Real
from typing import Any

from pyomo.core import Binary, BooleanValue
from pyomo.core import expr as nodes

from pyomo_dc.algebra import stable
from pyomo_dc.algebra.form import Form
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.operators import UNIVARIATES
from pyomo_dc.compile.choices import Choices, Conditions, negation
from pyomo_dc.compile.logic import LOGIC, logical_form, operation_value
from pyomo_dc.compile.variables import helper_variable, read_box
from pyomo_dc.errors import ModelError
from pyomo_dc.modeling.long_sums import SumLargest
from pyomo_dc.modeling.marks import Atom, Expression, is_marked, read_atom
from pyomo_dc.runtime.clock import UNLIMITED, Clock

# A reader yields each subexpression whose form it needs. Python's own stack would overflow.
Reader = Generator[Expression, Form, Form]
Pending = list[tuple[Expression, float]]

DEEPEST_NESTING = 100
_WIDEST_TRUE_RANGE = 1e5  # wider bounds may mean none, and then a variable's unit could be any
_TERMS_BETWEEN_LOOKS = 2000  # at the clock, since one expression can be most of a model
_NUMBERS = (int, float)


class Walker:
    """Numbers the free variables as it meets them, and adds nonlinear terms to `graph`."""

    def __init__(self, clock: Clock = UNLIMITED) -> None:
        self.graph, self._clock, self._terms = Graph(), clock, 0
        self.variables: list[Any] = []
        self.fixed: dict[int, Any] = {}
        self.bases_of_variable_powers: list[Form] = []
        self.cancelled: list[tuple[Form, Conditions]] = []  # dropped out of a sum, but their domains hold
        self.booleans: dict[int, tuple[Any, Form]] = {}
        self.choices = Choices(self.graph, self.column)
        self._columns: dict[int, int] = {}
        self._named: dict[int, Form] = {}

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
        return self._run(self._sum(expression, None))

    def form_and_h(self, expression: Expression) -> tuple[Form, Form | None]:
        """The form f and, if the expression was declared as g − h, that h."""
        marked: Pending = []
        form = self._run(self._sum(expression, marked))
        if not marked:
            return form, None
        subtracted = Form.total(self.form(part) * weight for part, weight in marked)
        total = form + subtracted
        self._keep_domains(form.nodes.keys() - total.nodes.keys())
        # Multiplied by a negative number, the two parts trade places.
        return total, -subtracted if marked[0][1] < 0 else -form

    def _run(self, reader: Reader) -> Form:
        readers: list[Reader] = [reader]
        answer: Any = None
        while readers:
            try:
                wanted = readers[-1].send(answer)
            except StopIteration as finished:
                readers.pop()
                answer = finished.value
                continue
            if type(wanted) in _NUMBERS:
                answer = Form(float(wanted))
            elif _is_free_variable(wanted):
                answer = Form.variable(self.column(wanted))
            else:
                readers.append(self._sum(wanted, None))
                answer = None
        return answer

    def _sum(self, root: Expression, marked: Pending | None) -> Reader:
        """Push weights down through everything linear, into one form."""
        form = Form()
        pending: Pending = [(root, 1.0)]
        while pending:
            node, weight = pending.pop()
            self._terms += 1
            if not self._terms % _TERMS_BETWEEN_LOOKS:
                self._clock.check()
            if not weight:  # the term has no say, not even through its domain
                continue
            if type(node) in _NUMBERS:
                form.constant += weight * node
            elif isinstance(node, nodes.SumExpression):
                if atom := read_atom(node):
                    form.add((yield from self._atom(atom)), weight)
                else:
                    self._add_terms(form, node.args, weight, pending)
            elif isinstance(node, nodes.ProductExpression):
                left, right = node.args
                if type(left) in _NUMBERS:
                    pending.append((right, weight * left))
                elif not self._add_monomial(form, node, weight):
                    if (factor := (yield left)).is_constant:
                        pending.append((right, weight * factor.constant))
                    else:
                        form.add(self._checked(self._multiply(factor, (yield right))), weight)
            elif isinstance(node, nodes.NegationExpression):
                target = marked if marked is not None and is_marked(node.arg(0)) else pending
                target.append((node.arg(0), -weight))
            elif type(node) is nodes.PowExpression and (square := self._square(*node.args)) is not None:
                form.add(square, weight)
            elif _is_free_variable(node):
                column = self.column(node)
                form.linear[column] = form.linear.get(column, 0.0) + weight
            elif not getattr(node, "is_expression_type", bool)():
                form.add(self.boolean(node) if _is_boolean(node) else Form(self._leaf_value(node)), weight)
            else:
                form.add(self._checked((yield from self._operation(node))), weight)
        self._keep_domains(k for k, weight in form.nodes.items() if not weight)
        return form.pruned()

    def _keep_domains(self, cancelled: Iterable[int]) -> None:
        for term in map(Form.node, cancelled):
            if self.graph.has_a_domain([term]):
                self.cancelled.append((term, self.choices.conditions_in_use()))

    def _multiply(self, a: Form, b: Form) -> Form:
        """Bounds are read only for shifted variables in products, as that is slow."""
        for j in (j for form in (a, b) if form.constant for j in form.linear if j not in self.graph.widths):
            (lower,), (upper,), (is_integer,) = read_box([self.variables[j]])
            width = float(upper - lower)
            self.graph.widths[j] = (
                1.0 if is_integer else min(width, 1.0) if width < _WIDEST_TRUE_RANGE else 0.0
            )
        return self.graph.multiply(a, b)

    def _add_terms(self, form: Form, terms: list[Expression], weight: float, pending: Pending) -> None:
        linear, rest = form.linear, []
        for term in terms:
            factor, variable = term.args if type(term) is nodes.MonomialTermExpression else (1, term)
            if type(factor) in _NUMBERS and _is_free_variable(variable):
                column = self.column(variable)
                linear[column] = linear.get(column, 0.0) + weight * factor
            else:
                rest.append((term, weight))
        pending.extend(reversed(rest))

    def _add_monomial(self, form: Form, node: Expression, weight: float) -> bool:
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
            pair = columns[0], columns[1]
            form.quadratic[pair] = form.quadratic.get(pair, 0.0) + weight * node
        else:
            form.add(self.graph.apply("product", [Form.variable(j) for j in columns]), weight * node)
        return True

    def _square(self, base: Expression, exponent: Expression) -> Form | None:
        """The short cut for (a·x + b)², the bulk of a model with data."""
        if type(base) is not nodes.LinearExpression or type(exponent) not in _NUMBERS or exponent != 2:
            return None
        root, others = Form(), Pending()
        self._add_terms(root, base.args, 1.0, others)
        for number, _ in reversed(others):
            if type(number) not in _NUMBERS:
                return None
            root.constant += number
        return self.graph.power(root, 2.0) if root.pruned().linear else None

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
        if self.graph.depths and self.graph.depths[-1] > DEEPEST_NESTING:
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
        if node.is_named_expression_type():
            return (yield from self._named_expression(node))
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
            return logical_form(node, args, self.choices)
        if isinstance(node, nodes.DivisionExpression):
            return self._divide(*args)
        if isinstance(node, nodes.PowExpression):
            return self._power(*args)
        if isinstance(node, nodes.UnaryFunctionExpression):
            return self._function(node.getname(), *args)
        raise ModelError(f"{type(node).__name__} is not supported; write it in Pyomo's algebra")

    def _named_expression(self, node: Expression) -> Reader:
        """Read once, unless its form depends on the conditions under which it is read."""
        if node.expr is None:
            raise ModelError(f"the Expression {node.name} is empty; give it a value")
        if (form := self._named.get(id(node))) is None:
            uses = self.choices.uses_of_conditions
            form = yield node.expr
            if uses == self.choices.uses_of_conditions:
                self._named[id(node)] = form
        return form

    def _branch(self, condition: Expression, then: Expression, otherwise: Expression) -> Reader:
        choices, truth = self.choices, (yield condition)
        if not (isinstance(condition, BooleanValue) or truth.is_constant):
            truth = negation(choices.is_zero(truth))
        if truth.is_constant:
            return (yield then if truth.constant else otherwise)
        with choices.only_if(truth):
            first = yield then
        with choices.only_if(negation(truth)):
            second = yield otherwise
        return choices.branch(truth, first, second)

    def _divide(self, numerator: Form, denominator: Form) -> Form:
        if not denominator.is_constant:
            return stable.quotient(self.graph, numerator, denominator)
        if not denominator.constant:
            raise ModelError("it divides by zero; check the data")
        return numerator * (1 / denominator.constant)

    def _power(self, base: Form, exponent: Form) -> Form:
        graph = self.graph
        if exponent.is_constant:
            if not math.isfinite(exponent.constant):
                raise ModelError(f"it has the exponent {exponent.constant}; check the data")
            return stable.power(graph, base, exponent.constant)
        if base.is_constant and base.constant < 0:
            raise ModelError(f"it raises {base.constant:g} to a variable power; the base must be positive")
        if base == Form(1.0):
            return base
        if not base.is_constant or not base.constant:
            self.bases_of_variable_powers.append(base)
        shifted = base + 1e-300  # this changes no positive base, and keeps 0 to a positive power defined
        logarithm = Form(math.log(shifted.constant)) if base.is_constant else graph.apply("log", [shifted])
        return graph.apply("exp", [graph.multiply(exponent, logarithm)])

    def _function(self, name: str, arg: Form) -> Form:
        if name == "sqrt":
            return self.graph.power(arg, 0.5)
        if name == "log":
            return stable.logarithm(self.graph, arg)
        if name == "log10":
            return stable.logarithm(self.graph, arg) * (1 / math.log(10))
        if name == "acos":
            return -self.graph.apply("asin", [arg]) + math.pi / 2
        if name in ("floor", "ceil"):
            return self.choices.floor(arg) if name == "floor" else -self.choices.floor(-arg)
        if name not in UNIVARIATES:
            raise ModelError(f"the function {name} is not supported; write it in Pyomo's algebra")
        return self.graph.apply(name, [arg])


def _is_free_variable(node: Expression) -> bool:
    return getattr(node, "fixed", None) is False and not isinstance(node, BooleanValue)


def _is_boolean(leaf: Expression) -> bool:
    return isinstance(leaf, BooleanValue) and leaf.is_variable_type()


def _fold(node: Expression, values: list[float]) -> float:
    try:
        return operation_value(node, values)
    except (ArithmeticError, ValueError, TypeError):
        raise ModelError(f"{node} is undefined for the data given") from None
