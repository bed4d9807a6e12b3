"""The release number, in one place for the packages and the build."""

__version__ = "0.1.0"
