"""This is the command line. No module here imports a numerical library until a command needs it."""

from compare._cli.main import execute

__all__ = ["execute"]
