"""From a user's file to DNA strands, and from a sequencer's reads back to that file (docs/storage.md).

It encodes and decodes through the public API alone, and the engine never imports it.
"""
