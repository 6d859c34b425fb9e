"""The context model of a sequencer (docs/consensus.md).

`tables` gives the chance of each error, and `lattice` the likelihood of a read. `fit` learns the tables, `draw`
simulates reads from them, and `polish` finds the strand that explains some reads best.
"""

LONGEST_STRAND = 1000  # a lattice of that length takes up to 26 MB for each read
