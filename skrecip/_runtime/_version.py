"""The package's version, where the build reads it too."""

VERSION = "0.4.0"
