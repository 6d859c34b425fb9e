"""Users' own decoders (docs/plugins.md). They get whole traces, of any length and number."""

from gpuseq.model.registry import DecoderKind

KIND = DecoderKind(__name__, most_traces=256, settle=lambda *_: {}, alphabets=("bits", "dna"), skips_absent_traces=True)
