"""The backward sweep over dated events: QUAD (Andricopoulos, Widdicks, Duck and Newton 2003) on graded panels.

A contract may have several layers, such as before and after a knock-in, or the readings of a Parisian clock. They share
one set of panels.
"""

import math

import numpy as np

from engines.numerics.jit import Array, IntArray, inline, kernel
from engines.numerics.special import exp, log
from engines.quadrature.decisions import add_boundaries, find_gains, state_of
from engines.quadrature.layout import (
    AMOUNT, DISCOUNT, JUMPS, KNOCKED_OUT, LOWER, MEAN, REBATE, STAGE, STRIKE, UPPER, VARIANCE, Resolution, Terms,
)  # fmt: skip
from engines.quadrature.mesh import PLACE, SLIVER, SPREAD, add_break, add_feature, carry_back, lay_panels, length_at
from engines.quadrature.panels import NODES, end_slope, fit, place_nodes, resample
from engines.quadrature.reach import least_state, ranges
from engines.quadrature.transition import BLOCK, expect, jump_counts

NO_ROOM, TOO_LONG = -1, -2
"""In place of a number of panels, when a sweep gives up."""

_MARGIN = 1e-6
"""What is kept of the range beyond a barrier, where the value is constant."""


@inline
def _step(table: Array, date: int) -> tuple[float, float, float, float]:
    return table[MEAN, date], table[VARIANCE, date], table[JUMPS, date], table[DISCOUNT, date]


@inline
def _move_targets(
    nodes: Array, size: int, amount: float, least: float, floor: float, ceiling: float, out: Array
) -> None:
    """Where each node is after the drop and any reflection."""
    if amount:
        smallest = max(math.exp(least), 1e-300)
        for i in range(size):
            out[i] = log(max(exp(nodes[i]) - amount, smallest))
    else:
        for i in range(size):
            out[i] = min(max(nodes[i], floor), ceiling)


@kernel
def _watch(
    moves: IntArray, turn: int, lower: float, upper: float, rebate: float, edges: Array, count: int, held: Array,
    values: Array,
) -> None:  # fmt: skip
    """Each layer takes the value of the one that it moves to, inside the barriers and beyond them."""
    for layer in range(values.shape[0]):
        for panel in range(count):
            is_beyond = not lower < 0.5 * (edges[panel] + edges[panel + 1]) < upper
            source = moves[turn, int(is_beyond), layer]
            for i in range(panel * NODES, panel * NODES + NODES):
                values[layer, i] = rebate if source == KNOCKED_OUT else held[source, i]


@kernel
def _add_kinks(
    rule: Array, edges: Array, count: int, values: Array, breaks: Array, break_count: int, negligible: float,
    features: Array, feature_count: int,
) -> int:  # fmt: skip
    """Makes a feature of each break at which the value or its slope does jump."""
    panel = 1
    for b in range(1, break_count - 1):
        while panel < count - 1 and edges[panel] < breaks[b] - SLIVER:
            panel += 1
        for layer in range(values.shape[0]):
            own = values[layer]
            jump = abs(own[panel * NODES] - own[panel * NODES - 1])
            if jump <= negligible:
                jump += abs(end_slope(rule, edges, own, panel, -1.0) - end_slope(rule, edges, own, panel - 1, 1.0))
            if jump > negligible:
                feature_count = add_feature(features, feature_count, breaks[b], 0.0, 0.0)
                break
    return feature_count


@kernel
def _read_off(
    table: Array, terms: Terms, resolution: Resolution, rule: Array, edges: Array, count: int, values: Array,
    jumps: tuple[int, int], half: float, out: Array,
) -> None:  # fmt: skip
    """The value at the start, its two derivatives from one small panel round it, and its mean after one more jump."""
    ends, targets, found = np.empty(2), np.empty(2 * BLOCK), np.empty(2 * BLOCK)
    ends[0], ends[1] = terms.start - half, terms.start + half
    mean, variance, expected, discount = _step(table, 1)
    jump = (terms.jump_mean, terms.jump_variance)
    for extra in range(1 if expected else 0, -1, -1):
        place_nodes(rule, ends, 1, 0.0, targets)
        step = (mean + extra * jump[0], variance + extra * jump[1], expected, discount)
        expect(rule, resolution.rule_limit, edges, count, values, step, jump, jumps, targets, NODES, found)
        out[3 * extra] = found[NODES // 2]
    powers = fit(rule, found, 0)
    out[1], out[2] = powers[1] / half, 2 * powers[2] / half**2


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
    last, layers, turns = table.shape[1] - 1, moves.shape[2], 0
    for date in range(last + 1):
        turns += table[LOWER, date] > -math.inf or table[UPPER, date] < math.inf
    extent, least = ranges(table, terms, resolution.reach), least_state(terms, resolution.reach)
    negligible = 0.01 * math.exp(-0.5 * resolution.reach**2)
    jump, growth = (terms.jump_mean, terms.jump_variance), math.exp(terms.jump_mean + 0.5 * terms.jump_variance)
    size = room * NODES + BLOCK
    values, held, nodes, targets = np.empty((layers, size)), np.empty((layers, size)), np.empty(size), np.empty(size)
    edges, fresh, breaks, spare = np.empty(room + 1), np.empty(room + 1), np.empty(room), np.empty(room + 1)
    features, later = np.empty((3, room)), np.empty((3, room))
    count = feature_count = most = work = np.int64(0)
    is_final = layers == 1  # Nothing beyond a barrier needs working out.

    for date in range(last, -1, -1):
        low, high, amount = extent[0, date], extent[2, date], table[AMOUNT, date]
        longest = (high - low) / (2 * resolution.reach)
        lower, upper = (
            state_of(table[LOWER, date], table, date, terms),
            state_of(table[UPPER, date], table, date, terms),
        )
        if is_final:
            low, high = max(low, min(lower, high) - _MARGIN), min(high, max(upper, low) + _MARGIN)
            high = max(high, low + _MARGIN)

        step = _step(table, min(date + 1, last))
        jumps = jump_counts(step[2], growth, negligible / last)
        features, later, later_count, feature_count = later, features, feature_count, np.int64(0)
        for k in range(jumps[0], jumps[1]):
            mean, variance = step[0] + k * jump[0], step[1] + k * jump[1]
            feature_count = carry_back(
                later, later_count, mean, variance, amount, low, high, least, features, feature_count
            )
        if date == 0:
            out[4] = min(0.25 * length_at(features, feature_count, terms.start), longest)
            _read_off(table, terms, resolution, rule, edges, count, values[layers - 1], jumps, max(out[4], SLIVER), out)
            break

        strike, stage = table[STRIKE, date], table[STAGE, date]
        decides = not math.isnan(strike)
        # Before expiry, the edge of an ordinary payoff is never where the holder is indifferent.
        has_edge = decides and not stage and terms.sign != 0.0 and (date == last or not terms.strikes)
        threshold = state_of(strike, table, date, terms) if has_edge else math.nan
        breaks[0], breaks[1], break_count = low, high, np.int64(2)
        for state in (lower, upper, threshold, math.log(amount) if amount > 0.0 else math.nan):
            if low < state < high:
                break_count = add_break(breaks, break_count, state)
        for k in range(feature_count):
            if features[SPREAD, k] == 0.0:
                break_count = add_break(breaks, break_count, features[PLACE, k])
        deviation = math.sqrt(table[VARIANCE, date])
        made = lay_panels(
            breaks, break_count, features, feature_count, longest, terms.start, deviation, resolution, fresh, spare
        )
        if made < 0:
            return NO_ROOM

        place_nodes(rule, fresh, made, 0.0 if step[1] else 0.1 * SLIVER, nodes)
        floor, ceiling = (lower, upper) if terms.reflects else (-math.inf, math.inf)
        _move_targets(nodes, made * NODES, amount, least, floor, ceiling, targets)
        for layer in range(layers):
            if date < last:
                work += expect(
                    rule, resolution.rule_limit, edges, count, values[layer], step, jump, jumps, targets, made * NODES, held[layer]
                )  # fmt: skip
            else:
                for i in range(made * NODES):
                    held[layer, i] = 0.0 if layer < holders else terms.unborn
        edges, fresh, count = fresh, edges, made

        known = break_count
        for layer in range(holders if decides and date < last else 0):
            find_gains(table, date, terms, threshold, edges, count, nodes, held[layer], targets)
            break_count = add_boundaries(rule, edges, count, targets, breaks, break_count)
        if break_count > known:
            if resolution.parts:
                made = lay_panels(
                    breaks,
                    break_count,
                    features,
                    feature_count,
                    longest,
                    terms.start,
                    deviation,
                    resolution,
                    fresh,
                    spare,
                )
            else:
                for k in range(count + 1):
                    fresh[k] = edges[k]
                for k in range(1, break_count - 1):
                    made = add_break(fresh, made + 1, breaks[k]) - 1
            if not 0 < made < room:
                return NO_ROOM
            for layer in range(layers):
                resample(rule, edges, count, held[layer], fresh, made, values[layer])
            edges, fresh, count, held, values = fresh, edges, made, values, held
            place_nodes(rule, edges, count, 0.0, nodes)
        for layer in range(holders if decides else 0):
            find_gains(table, date, terms, threshold, edges, count, nodes, held[layer], targets)
            for i in range(count * NODES):
                held[layer, i] = (0.0 if stage else held[layer, i]) + (
                    targets[i] if date == last else max(targets[i], 0.0)
                )

        if (table[LOWER, date] > -math.inf or table[UPPER, date] < math.inf) and not terms.reflects:
            turns -= 1
            _watch(moves, min(turns, moves.shape[0] - 1), lower, upper, table[REBATE, date], edges, count, held, values)
        else:
            held, values = values, held
        feature_count = _add_kinks(
            rule, edges, count, values, breaks, break_count, negligible * terms.size, features, feature_count
        )
        most = max(most, count)
        if max(feature_count, break_count) >= room - 2:
            return NO_ROOM
        if work > budget:
            return TOO_LONG
    return most
