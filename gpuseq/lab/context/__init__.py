"""The context model of a sequencer (docs/consensus.md).

`tables` gives the chance of each error, `lattice` the likelihood of a read, and `draw` simulates reads.
"""
