from tests.stores import spare, store, tree  # noqa: F401
