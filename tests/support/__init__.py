"""Helpers and independent reference values for the tests. The benchmarks use them too."""
