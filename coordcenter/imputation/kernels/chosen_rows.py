"""Reading a few rows of a wide design in one pass, where NumPy would first copy them whole."""

import numpy as np

from coordcenter.imputation.kernels.compiling import compiled

_BLOCK = 64
"""People whose rows stay in the first-level cache while they are filled."""


@compiled()
def gather(matrix: np.ndarray, terms: np.ndarray, people: np.ndarray) -> np.ndarray:
    """`matrix[terms][:, people].T`."""
    found, places = np.empty((len(people), len(terms)), matrix.dtype), people.astype(np.uint32)
    for start in range(0, len(places), _BLOCK):
        block, own = found[start : start + _BLOCK], places[start : start + _BLOCK]
        for t in range(len(terms)):
            source = matrix[terms[t]]
            for i in range(len(own)):
                block[i, t] = source[own[i]]
    return found


@compiled()
def combine(coefficients: np.ndarray, matrix: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """`coefficients @ matrix[terms]`."""
    found = np.zeros((len(coefficients), matrix.shape[1]), matrix.dtype)
    for t in range(len(terms)):
        source = matrix[terms[t]]
        for k in range(len(coefficients)):
            row, weight = found[k], coefficients[k, t]
            for i in range(len(row)):
                row[i] += weight * source[i]
    return found
