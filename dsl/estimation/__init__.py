"""What a fit says about its own uncertainty."""
