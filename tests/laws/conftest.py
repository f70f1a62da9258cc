from tests.ragged import ragged, ragged_store  # noqa: F401
