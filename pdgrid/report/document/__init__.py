"""What the validator's report says, and its charts."""
