"""The plan of viterbi.cu."""

from functools import partial

from gpuseq.decoders.trellis.cuda import trellis_plans

plans = partial(trellis_plans, file="viterbi.cu", weighted=False)
