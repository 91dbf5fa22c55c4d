"""Internal: the grid operator (DSO). The public API is the `gridlane` package."""
