"""Compiled kernels: small functions over the named tuples of `arrays`."""
