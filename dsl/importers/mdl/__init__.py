"""Writing `.mdl` text: what the importers share."""
