"""The printers: recipes as C++ headers or as JSON, and every generated file of the repository."""
