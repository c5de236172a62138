"""The `maest` command."""
