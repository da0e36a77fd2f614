"""Networks and tree ensembles in their usual encodings, each with its plain function of the inputs."""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_dc


def dot(weights, items):
    return sum(float(weight) * item for weight, item in zip(weights, items, strict=True))


def empty_model(inputs, integers=0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(inputs), bounds=(-3, 3), domain=lambda m, i: pyo.Integers if i < integers else pyo.Reals
    )
    m.z, m.on, m.rows = pyo.VarList(), pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
    return m


def new(m, lower, upper, equal_to=None):
    variable = m.z.add()
    variable.bounds = lower, upper
    if equal_to is not None:
        m.rows.add(variable == equal_to)
    return variable


def require(m, *rows):
    for row in rows:
        m.rows.add(row)


# Each writes max(total, 0), where low ≤ total ≤ high.


def inline_big_m(m, total, low, high):
    z, on = new(m, 0, max(high, 0)), m.on.add()
    require(m, z >= total, z <= total - low * (1 - on), z <= high * on)
    return z


def big_m(m, total, low, high):
    return inline_big_m(m, new(m, low, high, total), low, high)


def two_parts(m, total, low, high):
    z, slack, off = new(m, 0, None), new(m, 0, None), m.on.add()
    require(m, z - slack == total, z <= max(high, 0) * (1 - off), slack <= max(-low, 0) * off)
    return z


def product(m, total, low, high):
    z, total = new(m, 0, max(high, 0)), new(m, low, high, total)
    require(m, z >= total, z * (z - total) <= 0)
    return z


def product_of_parts(m, total, low, high):
    z, slack = new(m, 0, max(high, 0)), new(m, 0, max(-low, 0))
    require(m, z - slack == total, z * slack == 0)
    return z


def complementarity(m, total, low, high):
    z, total = new(m, 0, max(high, 0)), new(m, low, high, total)
    m.add_component(f"pair_{len(m.z)}", Complementarity(expr=complements(z >= 0, z - total >= 0)))
    return z


def atom(m, total, low, high):
    return new(m, 0, max(high, 0), pyomo_dc.pos(total))


def selectors(m, total, low, high):
    """As in max pooling. The two pieces that are zero tie."""
    z, total, chosen = new(m, None, None), new(m, low, high, total), [m.on.add() for _ in range(3)]
    m.rows.add(sum(chosen) == 1)
    for piece, is_chosen in zip((total, 0, 0.5 * total), chosen, strict=True):
        require(m, z >= piece, z <= piece + (abs(low) + abs(high)) * (1 - is_chosen))
    return z


NEURONS = [big_m, inline_big_m, two_parts, product, product_of_parts, complementarity, atom, selectors]


def network(neuron, widths, seed=0, integers=0):
    rng, m = np.random.default_rng(seed), empty_model(widths[0], integers)
    shapes = zip(widths, [*widths[1:], 1], strict=True)
    layers = [(rng.normal(0, (2 / a) ** 0.5, (b, a)), rng.normal(0, 0.5, b)) for a, b in shapes]
    signal, lower, upper = list(m.x.values()), np.full(widths[0], -3.0), np.full(widths[0], 3.0)
    for weights, bias in layers[:-1]:
        centre, radius = weights @ (lower + upper) / 2 + bias, abs(weights) @ (upper - lower) / 2
        lower, upper = centre - radius, centre + radius
        parts = zip(weights, bias.tolist(), lower.tolist(), upper.tolist(), strict=True)
        signal = [neuron(m, dot(w, signal) + b, low, high) for w, b, low, high in parts]
        lower, upper = lower.clip(0), upper.clip(0)
    m.cost = pyo.Objective(expr=new(m, None, None, dot(layers[-1][0][0], signal)))

    def function(x):
        for weights, bias in layers[:-1]:
            x = (x @ weights.T + bias).clip(0)
        return x @ layers[-1][0][0]

    return m, function


# Each writes the sum of full trees. A tree has each split's feature and cut, and each leaf's value.


def leaves_under(split, depth):
    """Those on its left, and those on its right. The children of split s are 2s + 1 and 2s + 2."""
    level = (split + 1).bit_length() - 1
    width = 2 ** (depth - level)
    first = (split + 1 - 2**level) * width
    return range(first, first + width // 2), range(first + width // 2, first + width)


def shared_thresholds(m, trees, depth):
    """Mišić's formulation, with the rows that tie its binaries to the inputs."""
    cuts = sorted({pair for features, levels, _ in trees for pair in zip(features, levels, strict=True)})
    is_below, total = {cut: m.on.add() for cut in cuts}, 0
    for (i, level), following in zip(cuts, [*cuts[1:], (None, None)], strict=True):
        y = is_below[i, level]
        require(m, m.x[i] <= 3 + (level - 3) * y, m.x[i] >= -3 + (level + 3) * (1 - y))
        if following[0] == i:
            m.rows.add(y <= is_below[following])
    for features, levels, values in trees:
        shares = [new(m, 0, None) for _ in values]
        m.rows.add(sum(shares) == 1)
        for split, cut in enumerate(zip(features, levels, strict=True)):
            left, right = (sum(shares[k] for k in side) for side in leaves_under(split, depth))
            require(m, left <= is_below[cut], right <= 1 - is_below[cut])
        total += dot(values, shares)
    return total


def chosen_leaves(m, tree, depth):
    (features, levels, _), chosen = tree, [m.on.add() for _ in tree[2]]
    m.rows.add(sum(chosen) == 1)
    for split, (i, level) in enumerate(zip(features, levels, strict=True)):
        for sign, side in zip((1, -1), leaves_under(split, depth), strict=True):
            require(m, *(sign * (m.x[i] - level) <= 6 * (1 - chosen[k]) for k in side))
    return chosen


def leaf_binaries(m, trees, depth):
    return sum(dot(tree[2], chosen_leaves(m, tree, depth)) for tree in trees)


def switched_outputs(m, trees, depth):
    outputs = [new(m, -9, 9) for _ in trees]
    for tree, y in zip(trees, outputs, strict=True):
        for value, is_chosen in zip(tree[2], chosen_leaves(m, tree, depth), strict=True):
            require(m, y <= value + 18 * (1 - is_chosen), y >= value - 18 * (1 - is_chosen))
    return sum(outputs)


ENSEMBLES = [shared_thresholds, leaf_binaries, switched_outputs]


def random_tree(rng, inputs, depth):
    """Each cut is inside the box of its split, so that no leaf is empty."""
    boxes, features, levels = [np.array([[-3.0, 3.0]] * inputs)], [], []
    for split in range(2**depth - 1):
        box, i = boxes[split], int(rng.integers(inputs))
        features.append(i)
        levels.append(float(box[i] @ rng.dirichlet([4, 4])))
        boxes += [box.copy(), box.copy()]
        boxes[-2][i, 1] = boxes[-1][i, 0] = levels[-1]
    return features, levels, rng.normal(size=2**depth).tolist()


def ensemble(encoding, inputs, count, depth, seed=0):
    rng, m = np.random.default_rng(seed), empty_model(inputs)
    trees = [random_tree(rng, inputs, depth) for _ in range(count)]
    m.cost = pyo.Objective(expr=new(m, None, None, encoding(m, trees, depth)))

    def function(x):
        total = 0
        for features, levels, values in (map(np.array, tree) for tree in trees):
            node = np.zeros(len(x), int)
            for _ in range(depth):
                node = 2 * node + 1 + (x[np.arange(len(x)), features[node]] > levels[node])
            total += values[node - len(features)]
        return total

    return m, function


def random_search(function, inputs, integers=0, rounds=300):
    """The loop that a user would write: batches from the whole box and from near the best point."""
    rng, best, x = np.random.default_rng(0), np.inf, np.zeros(inputs)
    for _ in range(rounds):
        near = x + 10 ** rng.uniform(-2, 0.3) * rng.normal(size=(500, inputs))
        batch = np.vstack([near.clip(-3, 3), rng.uniform(-3, 3, (500, inputs))])
        batch[:, :integers] = batch[:, :integers].round()
        best, x = min(
            (best, x), ((values := function(batch)).min(), batch[values.argmin()]), key=lambda p: p[0]
        )
    return best
