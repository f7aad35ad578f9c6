"""The `censoro` command."""

from censoro.cli.commands import main

__all__ = ["main"]
