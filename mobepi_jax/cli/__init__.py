"""The `mobepi` command."""
