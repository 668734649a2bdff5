"""The models: immutable pytrees whose outputs are pure JAX functions."""
