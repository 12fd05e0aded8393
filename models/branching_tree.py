"""Dendritic learning in a branching tree, whose conductances come from a Brian2 Morphology.

A trunk forks three times into eight tips. Each row of the bars' pixels contacts the eight compartments of one tip.
"""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import Cylinder, Morphology, cm, ohm, siemens, um

import brian_dendbal as db

LEAK, RESISTIVITY = 1e-4 * siemens / cm**2, 150 * ohm * cm


def fork(parent: Morphology, levels: int) -> None:
    for side in "LR":
        count = 8 if levels == 1 else 1
        parent[side] = Cylinder(n=count, length=count * 150 * um, diameter=0.5 * um)
        if levels > 1:
            fork(parent[side], levels - 1)


def sections(section: Morphology) -> list[Morphology]:
    return [section, *(below for child in section.children for below in sections(child))]


def coupling_of(tree: Morphology) -> np.ndarray:
    """The conductances between the compartments' centres, in units of their leak. All must have the same area."""
    area = tree.area[0]
    assert all(np.allclose(section.area / area, 1) for section in sections(tree))
    G = np.zeros((tree.total_compartments,) * 2)
    for section in sections(tree):
        places = section.indices[:]
        for n, place in enumerate(places):  # The halves of all compartments that meet at this one's far end.
            if place == places[-1]:
                others = {child.indices[:][0]: child.r_length_1[0] for child in section.children}
            else:
                others = {place + 1: section.r_length_1[n + 1]}
            halves = {place: section.r_length_2[n], **others}
            g = np.array([half / (RESISTIVITY * LEAK * area) for half in halves.values()])
            G[np.ix_([*halves], [*halves])] += (np.outer(g, g) - np.diag(g**2)) / g.sum()  # Kirchhoff's law there.
    return G


tree = Cylinder(n=1, length=150 * um, diameter=0.5 * um)
fork(tree, levels=3)
# Input i contacts compartment i, so those of the tips come first.
order = np.concatenate([each.indices[:] for each in sorted(sections(tree), key=lambda each: len(each.children))])
G = coupling_of(tree)[np.ix_(order, order)]
scheme = db.SCHEMES["simultaneous"].variant("tree", dendrite=db.Dendrite(coupling=G))

if __name__ == "__main__":
    run = db.train("bars", scheme, p=0.8, scale=0.05)
    print(f"G = {G[0, 1]:.1f} between neighbours: loss {run.loss:.4f}, {db.bar_match(run)[1]} of 16 single bars")
    db.plot(run)
    plt.show()
