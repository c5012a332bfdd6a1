"""The version of this software."""

VERSION = "0.3.1"
