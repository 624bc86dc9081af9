"""Only for opening old pickles. The derivation is in `methods.hermite`."""
