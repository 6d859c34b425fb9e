"""Fano's search, which `fano` and `summed` run over different trees."""
