"""Pictures of what is known, and the HTML report."""
