"""One method a file, and the loop that they share."""
