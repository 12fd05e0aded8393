"""Compartments that leak into each other, as in a passive cable that is fast beside the traces.

With the conductance G[i, m] between two compartments, in units of their leak,

    u[i] = drive[i] + feedback[i] + axial[i],    axial[i] = sum over m of G[i, m]*(u[m] - u[i])

The axial currents of a neuron add up to zero, so its soma does not feel them.
"""

from typing import Any

import numpy as np

from ...support.errors import DendbalError
from ...support.sparse import SparseArray, dense, from_users

AXIAL = "axial"
MAX_COMPARTMENTS = 4096
MAX_CONDUCTANCE = 1e9  # With more, the leak would be lost in rounding.


def checked_coupling(given: Any) -> np.ndarray:
    """The conductances as a dense matrix that cannot be changed."""
    given = from_users(given)
    wrong = DendbalError(
        "coupling must be a square matrix of compartments x compartments, in units of their leak and so without a unit."
    )
    try:
        matrix = given if isinstance(given, SparseArray) else np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise wrong from None
    if matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1] or hasattr(given, "dim"):
        raise wrong
    if len(matrix) > MAX_COMPARTMENTS:
        raise DendbalError(f"coupling has {len(matrix):,} compartments, and the limit is {MAX_COMPARTMENTS:,}.")
    conductances = np.array(dense(matrix), dtype=float)
    if not ((conductances >= 0) & (conductances <= MAX_CONDUCTANCE)).all():
        raise DendbalError(f"The conductances of coupling must be numbers from 0 to {MAX_CONDUCTANCE:g}.")
    if not np.allclose(conductances, conductances.T, rtol=1e-9, atol=0):
        raise DendbalError("coupling must be symmetric. If it has each link once, give G + G.T.")
    conductances.flags.writeable = False
    return conductances


def branches(coupling: np.ndarray) -> tuple[int, ...]:
    """A number for each compartment. Those that are joined, directly or through others, have the same."""
    from scipy.sparse.csgraph import connected_components  # Slow to import.

    return tuple(connected_components(coupling > 0, directed=False)[1].tolist())


def spread(coupling: np.ndarray) -> np.ndarray:
    """The matrix that gives the axial currents from each compartment's drive plus feedback."""
    laplacian = np.diag(coupling.sum(axis=1)) - coupling
    return -np.linalg.solve(np.eye(len(coupling)) + laplacian, laplacian)
