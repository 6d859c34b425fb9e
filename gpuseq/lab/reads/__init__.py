"""Sequencing reads. `pipeline` leads from files to clusters, through `formats`, `trimming` and `grouping`."""
