"""Moving numbers into lanes, and their products, roots, exponentials and logarithms."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from dmfa_lightning.core.compiled.lanes import (
    WIDTH,
    at_least,
    binary_exponent,
    filled,
    power_of_two,
    rounded,
    square_root,
)

Lanes = Any  # one number for each of `WIDTH` rows, or an array of such

kernel = register_jitable(error_model="numpy", no_cfunc_wrapper=True)

NEGLIGIBLE = 1e-10  # a probability that may be left out
LEAST_EXPONENT = -200  # far above the subnormal numbers, which slow every product
LOG_2 = math.log(2)
# Taylor series, highest power first, with enough terms for float64 on the reduced arguments.
EXP_SERIES = np.array([1 / math.factorial(power) for power in range(13, -1, -1)])
ARTANH_SERIES = np.array([1 / power for power in range(19, 0, -2)])


@kernel
def into_lanes(items: np.ndarray, chosen: np.ndarray, lanes: np.ndarray, skipped: int) -> None:
    """From the chosen of [item, ...] to [..., lane], less their first `skipped` numbers. The last fills spare lanes."""
    source, target, size = items.flat, lanes.flat, items.size // len(items)
    for lane in range(WIDTH):
        first = chosen[min(lane, len(chosen) - 1)] * size + skipped
        for place in range(lanes.size // WIDTH):
            target[place * WIDTH + lane] = source[first + place]


@kernel
def out_of_lanes(lanes: np.ndarray, items: np.ndarray, chosen: np.ndarray) -> None:
    source, target, size = lanes.flat, items.flat, lanes.size // WIDTH
    for lane in range(len(chosen)):
        for place in range(size):
            target[chosen[lane] * size + place] = source[place * WIDTH + lane]


@kernel
def dot(left: Lanes, right: Lanes, start: int, stop: int) -> Lanes:
    total = filled(0)
    for index in range(np.uintp(start), np.uintp(stop)):  # unsigned, so not checked for counting backwards
        total += left[index] * right[index]
    return total


@kernel
def multiply(matrix: np.ndarray, lines: np.ndarray | None, skipped: int, vector: Lanes, result: Lanes) -> None:
    """`matrix[lines] @ vector`. A long vector comes in pieces, and `result` holds the product of the `skipped` columns.

    Six entries at a time share each load of the vector. The last entry may be worked out more than once.
    """
    last = (len(matrix) if lines is None else len(lines)) - 1
    for a in range(0, last + 1, 6):
        b, c, d, e, f = min(a + 1, last), min(a + 2, last), min(a + 3, last), min(a + 4, last), min(a + 5, last)
        line = (a, b, c, d, e, f) if lines is None else (lines[a], lines[b], lines[c], lines[d], lines[e], lines[f])
        sum_a = sum_b = sum_c = sum_d = sum_e = sum_f = filled(0)
        if skipped:
            sum_a, sum_b, sum_c, sum_d, sum_e, sum_f = result[a], result[b], result[c], result[d], result[e], result[f]
        for place in range(len(vector)):
            value, column = vector[place], np.uintp(skipped + place)
            sum_a += matrix[line[0], column] * value
            sum_b += matrix[line[1], column] * value
            sum_c += matrix[line[2], column] * value
            sum_d += matrix[line[3], column] * value
            sum_e += matrix[line[4], column] * value
            sum_f += matrix[line[5], column] * value
        result[a], result[b], result[c], result[d], result[e], result[f] = sum_a, sum_b, sum_c, sum_d, sum_e, sum_f


@kernel
def cholesky(matrix: Lanes) -> None:
    """In the lower triangle, in place: the root `L`, with its diagonal inverted."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            rest = matrix[a, b] - dot(matrix[a], matrix[b], 0, b)
            matrix[a, b] = rest * matrix[b, b] if b < a else 1 / square_root(rest)


@kernel
def invert_root(root: Lanes) -> None:
    """From what `cholesky` leaves to `inverse(L)`, in place."""
    for a in range(len(root)):
        for b in range(a):
            root[a, b] = (0 - root[a, a]) * dot(root[a], root[:, b], b, a)


@kernel
def polynomial(coefficients: np.ndarray, x: Lanes) -> Lanes:
    """Of odd degree. Its odd and even terms are two chains of products, which the processor works on at once."""
    odd, even, square = filled(coefficients[0]), filled(coefficients[1]), x * x
    for term in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[term], even * square + coefficients[term + 1]
    return odd * x + even


@kernel
def exp(x: Lanes) -> Lanes:
    """`2^n exp(x - n log 2)`, for `x` up to 0."""
    x = at_least(x, LEAST_EXPONENT)
    n = rounded(x * (1 / LOG_2))
    return power_of_two(n) * polynomial(EXP_SERIES, x - n * LOG_2)


@kernel
def log(x: Lanes) -> Lanes:
    """`n log 2 + 2 artanh((m - 1) / (m + 1))`, where `x = 2^n m` and `m` is within a factor `sqrt(2)` of one."""
    n = binary_exponent(x * math.sqrt(2))
    m = x * power_of_two(0 - n)
    ratio = (m - 1) / (m + 1)
    return n * LOG_2 + 2 * ratio * polynomial(ARTANH_SERIES, ratio * ratio)
