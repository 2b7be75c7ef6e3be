"""The steady state of an open chain at Δ = 0, with hundreds of digits. This file imports nothing of the project."""

import decimal

import numpy as np


def _solve(matrix):
    """Gauss and Jordan's elimination. The last column is minus the right-hand side."""
    for column in range(len(matrix)):
        pivot = column + np.argmax(abs(matrix[column:, column]))
        matrix[[column, pivot]] = matrix[[pivot, column]]
        row = matrix[column] / matrix[column, column]
        matrix -= np.outer(matrix[:, column], row)
        matrix[column] = row
    return -matrix[:, -1]


def _rows(first, one, fields, gamma, mu, dephasing):
    """The rows of C = ⟨c†c⟩ − ½ from the first, by −i[H, C] − damping · C + source = 0. One past the last must vanish.

    A row is [real or imaginary, site, …], and `one` is the number 1 in the layout of […].
    """
    sites = len(fields)
    bias = np.array([1, *[0] * (sites - 2), -1], object)
    rows = [0 * first, first]
    for site in range(sites):
        before, row = rows[-2:]
        damping = gamma * (abs(bias) + abs(bias[site])) + dephasing * (np.arange(sites) != site).astype(object)
        growth = -damping[:, None] * row
        growth[0, site] += gamma * mu * bias[site] * one
        following = 2 * (fields - fields[site])[:, None] * row - before
        following[:, 1:] += row[:, :-1]
        following[:, :-1] += row[:, 1:]
        following[0] += 2 * growth[1]
        following[1] -= 2 * growth[0]
        rows.append(following)
    return np.array(rows[1:])


def steady_fermions(fields, gamma, mu, dephasing=0.0, digits=300):
    """The magnetization on each site, and the current."""
    sites = len(fields)
    with decimal.localcontext(prec=digits):
        exact = np.frompyfunc(decimal.Decimal, 1, 1)
        model = exact(np.array(fields, float)), *exact([gamma, mu, dephasing])
        unknowns = exact(np.eye(2 * sites + 1))
        beyond = _rows(unknowns[:-1].reshape(2, sites, -1), unknowns[-1], *model)[-1]
        first = _solve(beyond.reshape(2 * sites, -1))
        profile = _rows(first.reshape(2, sites, 1), exact([1]), *model)[:-1, 0, :, 0].diagonal()
        return profile.astype(float), float(model[1] * (model[2] - 2 * profile[0]))
