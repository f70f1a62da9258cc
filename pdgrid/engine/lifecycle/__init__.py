"""The life of a job: admitting, running, submitting, resuming, updating and cancelling it."""
