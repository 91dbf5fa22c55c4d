"""Internal: the road operator (TSO). The public API is the `gridlane` package."""
