"""Road networks from TNTP, GMNS and plain tables. `pipeline.import_roads` is the way in."""
