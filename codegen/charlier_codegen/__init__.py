"""From a model's declaration to code. Each package imports only those listed before it.

symbols   the symbols and functions that every expression may use
declare   text to declaration
program   straight-line programs, and Taylor series as programs
methods   one derivation a pricing method: declaration to recipe
models    the built-in models, declared as a user would
emit      the printers: recipes to C++, JSON, Python and docs
"""
