"""Frame sources. Each fills a batch's messages, offsets, sent words and traces, as a function of the frame numbers.

A source is a module with `draw(point, numbers, frames, recorded)`. It finds `frames.lengths` marked with the traces
that the coverage leaves out. It may return a function that gives further values for each frame after decoding.
"""
