"""Straight-line programs with shared subexpressions: what a derivation produces, and C++ compiles or interprets."""
