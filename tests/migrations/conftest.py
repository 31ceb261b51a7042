from tests.cli.conftest import without_pixels  # noqa: F401
