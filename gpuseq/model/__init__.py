"""Frozen values, and what the four parts of a point must offer: its code, source, decoder and measurement."""
