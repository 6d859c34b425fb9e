"""The release number."""

__version__ = "2.1.0"
