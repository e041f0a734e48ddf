"""Each tree's random draws. They depend on the forest's key and the tree's index, and nothing else."""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.trees._jit import as_int, kernel, step
from momentforest.trees._simd_sums import add_line, load, store, times
from momentforest.trees.arrays import LANES, Columns, Sampling

STRUCTURE, ESTIMATION, COLUMNS = 0, 1, 2
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment: 2⁶⁴ over the golden ratio


@step
def _random_bits(stream: np.uint64, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 generator (Steele, Lea and Flood 2014)."""
    bits = stream + np.uint64(counter + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@step
def open_stream(key: int, tree: int, purpose: int) -> np.uint64:
    return _random_bits(np.uint64(key), 3 * tree + purpose)


@step
def random_below(stream: np.uint64, counter: int, bound: int) -> int:
    return int(as_int(_random_bits(stream, counter) >> np.uint64(11)) * 2.0**-53 * bound)


@kernel
def draw_half(sampling: Sampling, tree: int, half: int, copies: Ints) -> None:
    """Set `copies[unit]` to the number of times that a unit is in one half of a tree's sample."""
    if sampling.replace:
        stream = open_stream(sampling.key, tree, half)
        for unit in range(sampling.n_units):
            copies[unit] = 0
        for draw in range(sampling.n_structure if half == STRUCTURE else sampling.n_estimation):
            copies[np.uint32(random_below(stream, draw, sampling.n_units))] += 1
        return
    # Selection sampling. Both halves read one stream, so they are disjoint by construction.
    stream = open_stream(sampling.key, tree, as_int(STRUCTURE))
    for_structure, for_either = sampling.n_structure, sampling.n_structure + sampling.n_estimation
    for unit in range(sampling.n_units):
        place = random_below(stream, unit, sampling.n_units - unit)
        in_structure, in_either = int(place < for_structure), int(place < for_either)
        copies[unit] = in_structure if half == STRUCTURE else in_either - in_structure
        for_structure -= in_structure
        for_either -= in_either


class Half(NamedTuple):
    """One half of a tree's sample, gathered by cell and numbered from 0."""

    copies: Ints  # (units,)
    rows: Ints  # the rows drawn
    number: Ints  # (all cells,): a cell's number in this half, or -1
    cells: Ints  # the reverse
    statistics: Floats  # (cells, statistics)


def new_half(statistics: Floats, columns: Columns, sampling: Sampling) -> Half:
    n_cells = columns.values.shape[1]
    return Half(
        np.empty(sampling.n_units, np.int32),
        np.empty(len(statistics) + 1, np.uint32),
        np.empty(n_cells, np.int32),
        np.empty(n_cells, np.uint32),
        _aligned(n_cells, statistics.shape[1]),
    )


def _aligned(n_cells: int, width: int) -> Floats:
    """An empty array in which eight statistics take one cache line, not two."""
    flat = np.empty(n_cells * width + 8)
    first = -flat.ctypes.data % 64 // 8
    return flat[first : first + n_cells * width].reshape(n_cells, width)


@step
def gather(
    statistics: Floats, columns: Columns, sampling: Sampling, tree: int, which: int, half: Half
) -> int:
    """Draw one half of a tree's sample, and return the number of its cells."""
    draw_half(sampling, tree, which, half.copies)
    n_rows, n_cells, width = np.uint64(0), 0, statistics.shape[1]
    for row in range(len(statistics)):
        half.rows[n_rows] = row
        n_rows += np.uint64(half.copies[sampling.unit_of_row[row]] > 0)
    for cell in range(len(half.number)):
        half.number[cell] = -1
    for row in half.rows[: as_int(n_rows)]:
        cell, copies = columns.cell_of_row[row], half.copies[sampling.unit_of_row[row]]
        if half.number[cell] < 0:
            half.number[cell], half.cells[n_cells] = n_cells, cell
            for first in range(0, width, LANES):
                own = times(load(statistics, as_int(row) * width + first), copies)
                store(own, half.statistics, n_cells * width + first)
            n_cells += 1
        else:
            add_line(half.statistics, half.number[cell], statistics, row, copies)
    return n_cells


def half_rows(sampling: Sampling, tree: int, half: int) -> Ints:
    """The rows in one half of a tree's sample, each as often as it was drawn."""
    copies = np.empty(sampling.n_units, np.int32)
    draw_half(sampling, tree, half, copies)
    return np.repeat(np.arange(len(sampling.unit_of_row)), copies[sampling.unit_of_row])


@kernel
def _mark_unused(sampling: Sampling, first_tree: int, copies: Ints, bits: Ints) -> None:
    for position in range(len(bits)):
        for half in range(2):
            draw_half(sampling, first_tree + position, half, copies[half])
        for unit in range(sampling.n_units):
            bits[position, unit >> 3] |= (copies[0, unit] + copies[1, unit] == 0) << (unit & 7)


def out_of_bag(sampling: Sampling, trees: range) -> Ints:
    """(trees, bytes): bit `unit` is set if the unit is in neither half of that tree."""
    bits = np.zeros((len(trees), (sampling.n_units + 7) // 8), np.uint8)
    _mark_unused(sampling, trees.start, np.empty((2, sampling.n_units), np.int32), bits)
    return bits
