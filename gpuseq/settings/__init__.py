"""The settings of commands and campaign files: their declarations, their parsing, and the grids that they span."""
