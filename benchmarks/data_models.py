"""Generated models with data, each with the plain NumPy loop that people write for it."""

import numpy as np
import pyomo.environ as pyo

import pyomo_dc as dc


class Clustering:
    """Lloyd's method."""

    def __init__(self, points, centres, dimensions=2):
        rng = np.random.default_rng(0)
        sources = 4 * rng.standard_normal((2 * centres, dimensions))
        self.points = sources[rng.integers(len(sources), size=points)] + rng.standard_normal(
            (points, dimensions)
        )
        self.centres, self.name = (
            centres,
            f"{type(self).__name__.lower()}, {points:,} points, {centres} centres",
        )

    def model(self):
        m, dimensions = pyo.ConcreteModel(), range(self.points.shape[1])
        m.c = pyo.Var(range(self.centres), dimensions)
        m.cost = pyo.Objective(
            expr=sum(
                dc.minimum(
                    self.distance([m.c[j, d] - point[d] for d in dimensions]) for j in range(self.centres)
                )
                for point in self.points.tolist()
            )
        )
        return m

    def distance(self, offsets):
        return sum(offset**2 for offset in offsets)

    def start(self, rng):
        return rng.choice(self.points, self.centres, replace=False)

    def step(self, centres):
        """The value here, and the next point."""
        squares = ((self.points[:, None] - centres) ** 2).sum(axis=2)
        costs, weights = self.costs_and_weights(squares.min(axis=1))
        members = (squares.argmin(axis=1) == np.arange(self.centres)[:, None]) * weights
        totals = members.sum(axis=1, keepdims=True)
        return costs.sum(), np.where(totals > 0, members @ self.points / np.maximum(totals, 1e-300), centres)

    def costs_and_weights(self, squares):
        return squares, 1.0


class Location(Clustering):
    """Cooper's method, with one Weiszfeld step for each assignment."""

    def distance(self, offsets):
        return dc.norm2(offsets)

    def start(self, rng):
        return super().start(rng) + 0.01  # a centre on a point would never leave it

    def costs_and_weights(self, squares):
        return np.sqrt(squares), 1 / np.sqrt(squares + 1e-18)


class Regression:
    def residuals(self, m):
        m.w, m.r = pyo.Var(range(self.inputs.shape[1])), pyo.Var(range(len(self.outputs)))
        fitted = [sum(a * w for a, w in zip(row, m.w.values(), strict=True)) for row in self.inputs.tolist()]
        m.fit = pyo.Constraint(m.r.index_set(), rule=lambda m, i: m.r[i] == self.outputs[i] - fitted[i])
        return list(m.r.values())


class TrimmedSquares(Regression):
    """Concentration steps from exact fits to a few samples."""

    def __init__(self, samples, features):
        rng = np.random.default_rng(0)
        self.inputs = rng.standard_normal((samples, features))
        self.outputs = self.inputs.sum(axis=1) + 0.5 * rng.standard_normal(samples)
        self.inputs[: samples // 3, 0] += 10
        self.kept, self.name = samples // 2, f"trimmed squares, {samples:,} samples, {features} features"

    def model(self):
        m = pyo.ConcreteModel()
        squares = [r**2 for r in self.residuals(m)]
        m.cost = dc.DCObjective(sum(squares), dc.sum_largest(squares, len(squares) - self.kept))
        return m

    def start(self, rng):
        return self.fit(rng.choice(len(self.outputs), self.inputs.shape[1], replace=False))

    def step(self, w):
        squares = (self.outputs - self.inputs @ w) ** 2
        kept = np.argsort(squares)[: self.kept]
        return squares[kept].sum(), self.fit(kept)

    def fit(self, chosen):
        return np.linalg.lstsq(self.inputs[chosen], self.outputs[chosen])[0]


class CappedL1(Regression):
    """A lasso on the coefficients below the cap, by coordinate descent."""

    WEIGHT, CAP = 30.0, 0.3

    def __init__(self, samples, features):
        rng = np.random.default_rng(0)
        self.inputs = rng.standard_normal((samples, features)) + rng.standard_normal((samples, 1))
        truth = rng.choice([-1, 1], features) * (rng.random(features) < 0.1)
        self.outputs = self.inputs @ truth + rng.standard_normal(samples)
        self.gram, self.name = (
            self.inputs.T @ self.inputs,
            f"capped L1, {samples} samples, {features} features",
        )

    def model(self):
        m = pyo.ConcreteModel()
        error = sum(r**2 for r in self.residuals(m))
        m.cost = pyo.Objective(
            expr=error + self.WEIGHT * sum(dc.minimum(abs(w), self.CAP) for w in m.w.values())
        )
        return m

    def start(self, rng):
        return rng.standard_normal(len(self.gram)) * (rng.random(len(self.gram)) < 0.1)

    def step(self, w):
        errors, w = self.outputs - self.inputs @ w, w.copy()
        value = errors @ errors + self.WEIGHT * np.minimum(np.abs(w), self.CAP).sum()
        pull, limits, change = self.inputs.T @ errors, self.WEIGHT / 2 * (np.abs(w) < self.CAP), 1.0
        while change > 1e-4:
            before = w.copy()
            for j in np.flatnonzero((w != 0) | (np.abs(pull) > limits)):
                alone = pull[j] + self.gram[j, j] * w[j]
                best = np.sign(alone) * max(abs(alone) - limits[j], 0.0) / self.gram[j, j]
                pull -= self.gram[j] * (best - w[j])
                w[j] = best
            change = np.abs(w - before).max()
        return value, w
