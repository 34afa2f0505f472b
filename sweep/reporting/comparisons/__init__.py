"""What is said of a comparison of methods, on one problem or across several."""
