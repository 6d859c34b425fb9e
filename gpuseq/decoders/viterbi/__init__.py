"""The best path through the (state, drift) trellis."""

from gpuseq.decoders.trellis import trellis_kind

KIND = trellis_kind(__name__, soft=False)
