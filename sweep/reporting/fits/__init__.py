"""What is said of one fit, of several, and of a posterior."""
