"""Sequencing reads: their file formats, their primers, and their grouping into clusters."""
