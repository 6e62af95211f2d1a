"""The command line."""

from xmg.app.cli.commands import app, main

__all__ = ["app", "main"]
