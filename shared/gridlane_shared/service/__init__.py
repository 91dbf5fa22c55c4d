"""HTTP and storage plumbing that the three services share."""
