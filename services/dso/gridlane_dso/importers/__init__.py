"""Feeders from MATPOWER, pandapower and plain tables. `pipeline.import_feeder` is the way in."""
