"""From scores to what people read: text for the terminal, and the report with its figures and tables."""
