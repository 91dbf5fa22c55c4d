"""Internal: what the three services and the client have in common."""
