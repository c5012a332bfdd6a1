"""Read some rows of a design in one pass, where NumPy would first copy them."""

import numpy as np

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.kernels.compiling import compiled, read, written

_BLOCK = 64
"""So many people's rows stay in the first-level cache."""
_PEOPLE_AT_ONCE = 256
"""So many people's sources stay there, and fill enough vectors to outweigh a loop's start."""
_LEARNED = read("intp"), read("intp", 2), read("float32"), read("float32")
"""These are the types of the curves, the pairs, the knots and the constants."""


@compiled((read("float32", 2), read("intp"), read("intp")))
def gather(matrix: Floats, terms: Indices, people: Indices) -> Floats:
    """Return `matrix[terms][:, people].T`."""
    rows, places = np.empty((len(people), len(terms)), matrix.dtype), people.astype(np.uint32)
    for start in range(0, len(places), _BLOCK):
        block, batch = rows[start : start + _BLOCK], places[start : start + _BLOCK]
        for t in range(len(terms)):
            source = matrix[terms[t]]
            for i in range(len(batch)):
                block[i, t] = source[batch[i]]
    return rows


@compiled((read("float32", 2, "A"), read("intp"), read("intp"), written("float32", 2)))
def gather_into(by_person: Floats, terms: Indices, people: Indices, rows: Floats) -> None:
    """Put `by_person[people][:, terms]` in the first columns of `rows`."""
    places = terms.astype(np.uint32)
    for i in range(len(people)):
        source, row = by_person[people[i]], rows[i]
        for t in range(len(places)):
            row[t] = source[places[t]]


@compiled((read("float32", 2), *_LEARNED, written("float32", 2)))
def add_learned_terms(
    z: Floats, curves: Indices, pairs: Indices, knots: Floats, constants: Floats, rows: Floats
) -> None:
    """Put `LearnedDesign.added(z.T).T` in the last columns of `rows`."""
    reach, curve_gain, product_gain = constants
    first = rows.shape[1] - len(pairs) - len(curves) * (1 + len(knots))
    held, factors = np.empty(z.shape[1], np.float32), pairs.astype(np.uint32)
    for i in range(len(z)):
        source, row, at = z[i], rows[i], np.uint32(first)
        for curve in curves:
            row[at] = value = source[curve]
            for knot in range(len(knots)):
                row[np.uint32(at + 1 + knot)] = curve_gain * abs(value - knots[knot])
            at = np.uint32(at + 1 + len(knots))
        for s in range(len(held)):
            held[s] = min(max(source[s], -reach), reach)
        for p in range(len(factors)):
            row[np.uint32(at + p)] = product_gain * held[factors[p, 0]] * held[factors[p, 1]]


@compiled((read("float32", 2), read("float32", 2, "A"), *_LEARNED))
def combine_learned(
    coefficients: Floats,
    z: Floats,
    curves: Indices,
    pairs: Indices,
    knots: Floats,
    constants: Floats,
) -> Floats:
    """Return `coefficients @ LearnedDesign.added(z)`, without storing the terms."""
    reach, curve_gain, product_gain = constants
    sums = np.zeros((len(coefficients), z.shape[1]), np.float32)
    block = np.zeros((len(z), _PEOPLE_AT_ONCE), np.float32)
    for start in range(0, z.shape[1], _PEOPLE_AT_ONCE):
        part = z[:, start : start + _PEOPLE_AT_ONCE]
        for i in range(part.shape[1]):
            for s in range(len(z)):
                block[s, i] = part[s, i]
        for k in range(len(coefficients)):
            total, at = sums[k, start : start + _PEOPLE_AT_ONCE], 0
            for curve in curves:
                source, weight = block[curve], coefficients[k, at]
                for i in range(len(total)):
                    total[i] += weight * source[i]
                for j in range(len(knots)):
                    knot, weight = knots[j], curve_gain * coefficients[k, at + 1 + j]
                    for i in range(len(total)):
                        total[i] += weight * abs(source[i] - knot)
                at += 1 + len(knots)
        for s in range(len(z)):
            source = block[s]
            for i in range(len(source)):
                source[i] = min(max(source[i], -reach), reach)
        for k in range(len(coefficients)):
            total = sums[k, start : start + _PEOPLE_AT_ONCE]
            for p in range(len(pairs)):
                first, second = block[pairs[p, 0]], block[pairs[p, 1]]
                weight = product_gain * coefficients[k, p - len(pairs)]
                for i in range(len(total)):
                    total[i] += weight * first[i] * second[i]
    return sums


@compiled((read("float32", 2), read("float32", 2), read("intp")))
def combine(coefficients: Floats, matrix: Floats, terms: Indices) -> Floats:
    """Return `coefficients @ matrix[terms]`."""
    sums = np.zeros((len(coefficients), matrix.shape[1]), matrix.dtype)
    for t in range(len(terms)):
        source = matrix[terms[t]]
        for k in range(len(coefficients)):
            row, weight = sums[k], coefficients[k, t]
            for i in range(len(row)):
                row[i] += weight * source[i]
    return sums
