"""Finding the strand of each cluster of reads, with no code (docs/consensus.md)."""
