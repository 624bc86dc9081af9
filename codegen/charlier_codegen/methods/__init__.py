"""Declaration to recipe: one derivation a pricing method, named as in Python, and the registry of them."""
