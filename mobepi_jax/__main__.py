"""`python -m mobepi_jax`, the same as `mobepi`."""

from mobepi_jax.cli.main import main

if __name__ == "__main__":
    main()
