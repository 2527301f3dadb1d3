"""The fee schemes. Each plugs into the book and the rounds at the seam, through the catalog."""
