"""Version 1 of the API: the .proto files and the modules generated from them."""
