"""BCJR's kernel for whole symbols, with priors in and extrinsic posteriors out (docs/concatenated.md)."""
