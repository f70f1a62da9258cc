"""Reading and auditing a store."""
