"""From five numbers to a bench file."""
