"""The backward sweep over dated events: QUAD (Andricopoulos, Widdicks, Duck and Newton 2003) on graded panels.

A contract may have several layers, such as before and after a knock-in, or the readings of a Parisian clock. They share
one set of panels.
"""

import math

import numpy as np

from engines.numerics.jit import Array, IntArray, borrowing, inline, kernel
from engines.numerics.special import exp, log
from engines.quadrature.decisions import act, add_boundaries, find_gains, payoff_edge, state_of, watch
from engines.quadrature.features import PLACE, SLIVER, SPREAD, add_kinks, carry_back, length_at, steady_variance
from engines.quadrature.layout import AMOUNT, LOWER, REBATE, STRIKE, UPPER, VARIANCE, Resolution, Terms
from engines.quadrature.mesh import add_break, lay_panels, split_panels
from engines.quadrature.panels import NODES, ZERO, fit, place_nodes, resample
from engines.quadrature.reach import least_state, ranges
from engines.quadrature.transition import BLOCK, Step, expect, step_to

NO_ROOM, TOO_LONG = -1, -2
"""In place of a number of panels, when a sweep gives up."""

_MARGIN = 1e-6
"""What is kept of the range beyond a barrier where the value is constant."""


@borrowing
@inline
def _is_watched(table: Array, date: int) -> bool:
    return bool(table[LOWER, date] > -math.inf or table[UPPER, date] < math.inf)


@borrowing
@inline
def _after_drop(nodes: Array, size: int, amount: float, least: float, out: Array) -> None:
    if amount:
        smallest = max(math.exp(least), 1e-300)
        for i in range(size):
            out[i] = log(max(exp(nodes[i]) - amount, smallest))
    else:
        for i in range(size):
            out[i] = nodes[i]


@borrowing
@inline
def _list_breaks(low: float, high: float, states: tuple[float, ...], features: Array, kinks: int, breaks: Array) -> int:
    """The ends of the range, and between them `states` and every kink that no variance has smoothed."""
    breaks[0], breaks[1], count = low, high, ZERO + 2
    for state in states:
        if low < state < high:
            count = add_break(breaks, count, state)
    for k in range(kinks):
        if features[SPREAD, k] == 0.0:
            count = add_break(breaks, count, features[PLACE, k])
    return count


@borrowing
@inline
def _read_off(
    rule: Array, limit: float, edges: Array, count: int, values: Array, step: Step, start: float, half: float,
    targets: Array, marks: Array, found: Array, out: Array,
) -> None:  # fmt: skip
    """The value at the start, its two derivatives from one small panel round it, and its mean after one more jump."""
    for extra in range(1 if step.jumps else 0, -1, -1):
        out[0], out[1] = start - half, start + half
        place_nodes(rule, out, 1, 0.0, targets)
        own = Step(step.mean + extra * step.jump_mean, step.variance + extra * step.jump_variance, *step[2:])
        expect(rule, limit, edges, count, values, own, targets, NODES, marks, found)
        out[3 * extra] = found[NODES // 2]
    powers = fit(rule, found, 0)
    out[1], out[2], out[4] = powers[1] / half, 2 * powers[2] / half**2, half


@kernel
def sweep(
    table: Array, moves: IntArray, plain_terms: tuple[float, ...], plain_resolution: tuple[float, ...], rule: Array,
    holders: int, room: int, budget: float, out: Array,
) -> int:  # fmt: skip
    """Values the last layer at the start. Returns the most panels used at a date, NO_ROOM or TOO_LONG.

    `moves[turn, beyond, layer]` is where a layer goes at a watched date; the last turn serves for all later ones. The
    first `holders` layers hold the option. `out` gets what `_read_off` finds, then the half-width it was read over.
    """
    terms, resolution = Terms(*plain_terms), Resolution(*plain_resolution)
    last, layers, size, limit = table.shape[1] - 1, moves.shape[2], room * NODES + BLOCK, resolution.rule_limit
    extent, least = ranges(table, terms, resolution.reach), least_state(terms, resolution.reach)
    negligible = 0.01 * math.exp(-0.5 * resolution.reach**2)
    values, held, nodes, targets = np.empty((layers, size)), np.empty((layers, size)), np.empty(size), np.empty(size)
    edges, fresh, breaks, spare = np.empty(room + 1), np.empty(room + 1), np.empty(room + 1), np.empty(room + 1)
    features, later, marks = np.empty((3, room)), np.empty((3, room)), np.empty((4, size))
    count = kinks = most = work = turn = ZERO
    for date in range(last + 1):
        turn += _is_watched(table, date)

    for date in range(last, -1, -1):
        low, high, amount = extent[0, date], extent[2, date], table[AMOUNT, date]
        lower = state_of(table[LOWER, date], table, date, terms)
        upper = state_of(table[UPPER, date], table, date, terms)
        scales = (high - low) / (2 * resolution.reach), terms.start, math.sqrt(table[VARIANCE, date])
        if layers == 1:
            low, high = max(low, min(lower, high) - _MARGIN), min(high, max(upper, low) + _MARGIN)
            high = max(high, low + _MARGIN)
        step = step_to(table, min(date + 1, last), terms, 20 * negligible / last)
        features, later = later, features
        steady = steady_variance(table[VARIANCE], min(date + 1, last))
        kinks = carry_back(later, kinks, step, steady, amount, low, high, least, features)
        if date == 0:
            half = max(min(0.25 * length_at(features, kinks, terms.start), scales[0]), SLIVER)
            _read_off(rule, limit, edges, count, values[-1], step, terms.start, half, targets, marks, nodes, out)
            break

        # The value of holding on, at this date's nodes.
        edge, wiped_out = payoff_edge(table, date, terms), math.log(amount) if amount > 0.0 else math.nan
        listed = _list_breaks(low, high, (lower, upper, edge, wiped_out), features, kinks, breaks)
        made = lay_panels(breaks, listed, features, kinks, scales, resolution, fresh, spare)
        if made < 0:
            return NO_ROOM
        place_nodes(rule, fresh, made, 0.0 if step.variance or listed == 2 or date == last else 0.1 * SLIVER, nodes)
        _after_drop(nodes, made * NODES, amount, least, targets)
        for layer in range(layers):
            if date < last:
                work += expect(
                    rule, limit, edges, count, values[layer], step, targets, made * NODES, marks, held[layer]
                )
            else:
                for i in range(made * NODES):
                    held[layer, i] = 0.0 if layer < holders else terms.unborn
        edges, fresh, count = fresh, edges, made

        # The holder's choice, on panels cut at every boundary.
        choosers, known = 0 if math.isnan(table[STRIKE, date]) else holders, listed
        for layer in range(choosers if date < last else 0):
            find_gains(table, date, terms, edge, edges, count, nodes, held[layer], targets)
            listed = add_boundaries(
                rule, edges, count, targets, held[layer], 10 * negligible * terms.size, breaks, listed
            )
        if listed > known:
            if resolution.parts:
                made = lay_panels(breaks, listed, features, kinks, scales, resolution, fresh, spare)
            else:
                made = split_panels(edges, count, breaks, listed, fresh)
            if made < 0:
                return NO_ROOM
            for layer in range(layers):
                resample(rule, edges, count, held[layer], fresh, made, values[layer])
            edges, fresh, count, held, values = fresh, edges, made, values, held
            place_nodes(rule, edges, count, 0.0, nodes)
        for layer in range(choosers):
            find_gains(table, date, terms, edge, edges, count, nodes, held[layer], targets)
            act(table, date, count * NODES, targets, held[layer])

        if _is_watched(table, date):
            turn -= 1
            watch(
                moves[min(turn, len(moves) - 1)], lower, upper, table[REBATE, date], terms, edges, count, held, values
            )
        else:
            held, values = values, held
        kinks = add_kinks(rule, edges, count, values, breaks, listed, negligible * terms.size, features, kinks)
        most, work = max(most, count), work + kinks * (kinks * (step.most - step.fewest + 1) + count) // 4
        if max(kinks, listed) >= room - 2:
            return NO_ROOM
        if work > budget:
            return TOO_LONG
    return most
