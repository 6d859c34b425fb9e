"""BCJR on each trace alone, with the posteriors of each message bit multiplied. Its cost is linear in the traces."""

from dataclasses import replace

from gpuseq.decoders import bcjr, summed

KIND = replace(bcjr.KIND, package=__name__, most_traces=summed.KIND.most_traces, each_trace="bcjr")
