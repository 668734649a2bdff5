"""Numerical methods in pure JAX, free of epidemiology."""
