"""Doing it: sizing batches, handing them to workers, and folding what comes back."""
