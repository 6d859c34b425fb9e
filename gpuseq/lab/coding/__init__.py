"""The files of `encode`, `transmit` and `decode`. The work on arrays is the engine's, in `gpuseq.codec`."""
