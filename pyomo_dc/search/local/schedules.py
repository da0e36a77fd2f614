"""How long each walk goes on, and how it is steered. Both yield between calls, for the clock and Ctrl-C."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.algebra.points import gains
from pyomo_dc.native.kernel import Kernel
from pyomo_dc.runtime.meter import Meter
from pyomo_dc.search.move import Work
from pyomo_dc.search.parameters import tuned
from pyomo_dc.search.sampling import Sampler

_LONGEST_CALL, _FIRST_CALL = 0.01, 2e-5  # seconds
_HOTTEST = 3  # times the largest change of the objective
_CALLS = 100  # at least, in which the temperature falls
_STEERING, _FEW_MOVES = 0.2, 5  # a correction is damped, and more so where few moves show its need


def tabu_walk(kernel: Kernel, patience: float, sampler: Sampler, meter: Meter) -> Work:
    """Until it has gained nothing for `patience` seconds, or for half the time that its gains took."""
    draw = sampler.log_uniform
    affordable = draw(tuned.tabu_iteration) / kernel.seconds_a_trial
    breadth = min(max(round(affordable), tuned.least_breadth), kernel.decisions)
    settings = breadth, 3 + breadth * draw(tuned.tabu_tenure), draw(tuned.tabu_growth)
    chain_share, spent, last_gain, record = _chain_share(kernel, sampler), 0.0, 0.0, (math.inf, math.inf)
    while spent < min(last_gain + max(patience, last_gain / 2), tuned.longest_walk * patience):
        before = kernel.seconds
        kernel.tabu(min(patience / 4, _LONGEST_CALL), *settings, chain_share)
        meter.charge(seconds := kernel.seconds - before)
        spent, now = spent + seconds, (kernel["best_infeasibility"], kernel["best_objective"])
        if now[0] < tuned.nearer_miss * record[0] or (
            not now[0] and gains(record[1], now[1], tuned.least_gain)
        ):
            record, last_gain = now, spent
        yield


def anneal(
    kernel: Kernel, sweeps: float, longest: float, heat: Sequence[float], sampler: Sampler, meter: Meter
) -> Work:
    """The temperature is steered so that the share of uphill moves falls geometrically, from one in `heat`.

    It takes so many sweeps over the decisions, or the `longest` seconds, and hurries to end within the limit.
    """
    draw, clock = sampler.log_uniform, meter.clock
    hot, cold = draw(heat), draw(tuned.cold_moves) / max(kernel.decisions, tuned.shortest_sweep)
    settings = draw(tuned.annealing_growth), _chain_share(kernel, sampler)
    temperature, began, time_left = kernel["typical_change"] / 3, clock.elapsed, clock.remaining
    progress, seconds, last_yield = 0.0, _FIRST_CALL, kernel.seconds
    while progress < 1:
        before = _counts(kernel)
        kernel.anneal(seconds, temperature, *settings)
        trials, uphill, spent = _counts(kernel) - before
        meter.charge(spent)
        length = min(longest, sweeps * kernel.decisions * spent / max(trials, 1))
        progress = max(
            progress + spent / length, (clock.elapsed - began) / (tuned.hurry * max(time_left, spent))
        )
        wanted = trials * hot * (cold / hot) ** progress
        temperature *= np.clip((wanted + _FEW_MOVES) / (uphill + _FEW_MOVES), 0.1, 10) ** _STEERING
        temperature = min(temperature, _HOTTEST * kernel["largest_change"])
        seconds = min(length / _CALLS, _LONGEST_CALL)
        if kernel.seconds - last_yield > _LONGEST_CALL:
            last_yield = kernel.seconds
            yield
    kernel.anneal(2 * seconds, 0.0, *settings)


def _counts(kernel: Kernel) -> Vector:
    return np.array([kernel["trials"], kernel["uphill"], kernel.seconds])


def _chain_share(kernel: Kernel, sampler: Sampler) -> float:
    return float(sampler.rng.choice(tuned.chain_shares)) * kernel.has_sides
