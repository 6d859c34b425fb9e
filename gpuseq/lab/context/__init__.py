"""The context model of a sequencer (docs/consensus.md).

`tables` gives the chance of each error, `lattice` the likelihood of a read, and `draw` simulates reads.
"""

LONGEST_STRAND = 1000  # a lattice of that length takes up to 26 MB for each read
