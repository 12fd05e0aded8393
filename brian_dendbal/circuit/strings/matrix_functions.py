"""Brian2 functions that give phi(M) = (exp(M) - 1)/M for a matrix M, on every target.

A formula in the eigenvalues, as Brian2's method "exact" writes it, is 0/0 for equal time constants and takes the root
of a negative number for ringing. So M is halved until a short series converges, and the result is doubled back.

An exported script holds a copy of all below the imports, so this module imports nothing of the package.
"""

import brian2 as b2
import numpy as np

PHI_IN_CPP = """
#include <algorithm>
#include <cmath>
#include <vector>
struct PhiMatrix { double at[SIZE*SIZE]; };
static thread_local std::vector<PhiMatrix> phi_kept;  // For each slot, the last M and its phi(M).

static inline PhiMatrix phi_product(const PhiMatrix &a, const PhiMatrix &b, double factor) {
    PhiMatrix c = {};
    for (int k = 0; k < SIZE*SIZE; k++)
        for (int l = 0; l < SIZE; l++) c.at[k] += factor*a.at[k/SIZE*SIZE + l]*b.at[l*SIZE + k%SIZE];
    return c;
}

static PhiMatrix phi_computed(PhiMatrix m) {
    double norm = 0, scale = 1;
    int halvings = 0;
    for (double entry : m.at) norm += std::abs(entry);
    for (; norm*scale > 0.25 && halvings < 200; halvings++) scale /= 2;
    PhiMatrix phi = {};
    for (int order = 13; order > 1; order--) {
        phi = phi_product(m, phi, scale/order);
        for (int k = 0; k < SIZE; k++) phi.at[k*SIZE + k] += 1;
    }
    for (PhiMatrix change = phi_product(m, phi, scale); halvings > 0; halvings--) {
        const PhiMatrix added = phi_product(change, phi, 0.5), square = phi_product(change, change, 1);
        for (int k = 0; k < SIZE*SIZE; k++) {
            phi.at[k] += added.at[k];
            change.at[k] = 2*change.at[k] + square.at[k];
        }
    }
    return phi;
}

static double _phi(double slot, PARAMETERS) {
    const PhiMatrix m = {{ENTRIES}};
    const size_t place = 2*size_t(slot);
    if (phi_kept.size() < place + 2) phi_kept.resize(place + 2, PhiMatrix{{1e300}});
    if (!std::equal(m.at, m.at + SIZE*SIZE, phi_kept[place].at)) {
        phi_kept[place] = m;
        phi_kept[place + 1] = phi_computed(m);
    }
    return place + 1;
}

static inline double _phi_entry(double place, int k) { return phi_kept[size_t(place)].at[k]; }
"""


def phi_in_numpy(slot: object, *entries: np.ndarray | float) -> np.ndarray:
    """phi(M) for the entries of M, row by row. Entries that are arrays give a stack of matrices."""
    size, flat = round(len(entries) ** 0.5), np.stack(np.broadcast_arrays(*entries), axis=-1)
    halvings = max(0, np.frexp(4 * np.abs(flat).sum(axis=-1).max())[1])
    matrix = flat.reshape(*flat.shape[:-1], size, size) / 2.0**halvings
    phi = identity = np.eye(size)
    for order in range(12, 1, -1):
        phi = identity + matrix @ phi / order
    change = matrix @ phi  # exp(M) - 1 keeps the digits of a slow variable, which exp(M) would lose.
    for _ in range(halvings):
        phi, change = phi + change @ phi / 2, 2 * change + change @ change
    return phi.reshape(flat.shape)


def matrix_functions(size: int) -> tuple[b2.Function, b2.Function]:
    """The functions phi(slot, *entries) and entry(phi, k) for matrices of this size.

    Compiled code keeps the last result in each slot, so it computes phi anew only when a coefficient has changed.
    """
    entries = [f"m{k}" for k in range(size**2)]
    parameters = ", ".join(f"double {name}" for name in entries)
    cpp = PHI_IN_CPP.replace("SIZE", str(size)).replace("PARAMETERS", parameters).replace("ENTRIES", ", ".join(entries))
    declared = [f"'''{cpp}'''", f"double _phi(double slot, {parameters})", "double _phi_entry(double place, int k)"]
    cython = "\n    ".join(["cdef extern from *:", *declared])

    phi = b2.Function(phi_in_numpy, arg_units=[1] * (1 + size**2), return_unit=1)
    entry = b2.Function(lambda matrix, k: matrix[..., k], arg_units=[1, 1], return_unit=1)
    for function in (phi, entry):
        function.implementations.add_implementation("numpy", function.pyfunc)
    for target, code in (("cpp", cpp), ("cython", cython)):
        phi.implementations.add_implementation(target, code, name="_phi")
        entry.implementations.add_implementation(target, None, name="_phi_entry")
    return phi, entry
