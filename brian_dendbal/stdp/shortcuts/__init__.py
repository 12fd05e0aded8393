"""Which steps of a protocol need not be simulated.

60 pairings at 0.1 Hz are six million steps. Three shortcuts leave most of them out. Each needs equations without time
or noise.

1. If the rule's changes are polynomials in decaying traces, their sum over a gap between spikes is a geometric series.
The gap is then one step (gaps.py).
2. Otherwise, silence is skipped once the traces have decayed.
3. At 1 Hz, all traces have decayed before the next pairing. So two pairings are simulated, and the change of the second
is added for each of the other 58. Trains are treated likewise. No rule may read a weight that evolves.

The time constants only say when to try the last two. engine/watching.py checks them on the numbers, for each variable
of the rules, the dendrite and the neuron, with late values. Summed over all that is left out, a variable may move by a
millionth of the way that it has travelled. A weight must also stay clear of its bounds. A protocol that fails runs
again without that shortcut.

A fit searches with rougher shortcuts: one pairing, and seven time constants of silence. They must agree with the
checked ones at the start, at each result and around the best. Beyond a hundredth of a standard error, each result
descends once more with the checked ones, and beyond a fifth the whole search is done with those. They give all
predictions in any case.
"""
