"""Reading the book in bulk without holding up writes."""
