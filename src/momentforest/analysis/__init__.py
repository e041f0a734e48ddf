"""What can be asked of row scores, one file for each question."""
