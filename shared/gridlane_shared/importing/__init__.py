"""What the road importers and the feeder importers share."""
