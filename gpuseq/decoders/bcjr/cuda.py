"""The plan of bcjr.cu."""

from functools import partial

from gpuseq.decoders.trellis.cuda import trellis_plans

plans = partial(trellis_plans, file="bcjr.cu", weighted=True)
