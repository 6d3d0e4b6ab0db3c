"""Solutions, and the numbers, files and plots that come from them."""
