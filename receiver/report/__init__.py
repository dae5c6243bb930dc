"""`hdoa report`: one answer for each emitter of each file."""
