"""Encodes, transmits and decodes the user's own messages, as arrays. `gpuseq.lab.coding` reads their files."""
