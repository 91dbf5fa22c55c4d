"""Coordinate roads and a power feeder without sharing either operator's data."""
