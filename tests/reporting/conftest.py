from tests.cli.conftest import camps, run, without_pixels  # noqa: F401
