"""What is on disk: files, chunks, and the ledger that says what they hold."""
