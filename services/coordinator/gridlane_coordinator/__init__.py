"""Internal: the coordinator. The public API is the `gridlane` package."""
