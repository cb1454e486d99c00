"""The classical methods without constraints, composed of directions and line searches."""
