"""Fitting the channel without memory, the burst model and the coverage to reads of known strands."""
