"""An operator's service. The TSO and the DSO differ only in the `Side` that they give it."""
