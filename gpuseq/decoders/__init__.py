"""A folder for each decoder of model.registry; `sequential` and `trellis` hold what several of them share."""
