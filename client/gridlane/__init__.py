"""Coordinate roads and a power feeder without sharing either operator's data."""

__version__ = "0.1.0"
