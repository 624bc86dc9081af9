"""Model declarations, one derivation a method, and the printers that turn them into C++ and Python."""
