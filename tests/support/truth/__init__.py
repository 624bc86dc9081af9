"""Random pricing problems for every built-in model, with answers that owe nothing to the library's engines."""
