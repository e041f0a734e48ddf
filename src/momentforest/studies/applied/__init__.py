"""What the applications share. It is no study itself."""
