"""Fitting the channel models and the coverage to reads of known strands. `estimate` puts the parts together."""
