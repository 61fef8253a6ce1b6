"""Charts: what each one shows, and how matplotlib draws it."""
