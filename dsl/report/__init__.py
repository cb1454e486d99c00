"""Text and plots for people."""
