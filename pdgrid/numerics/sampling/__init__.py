"""Drawing scenarios, and reducing them to weighted sums."""
