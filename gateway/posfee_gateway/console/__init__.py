"""The web console and the JSON routes: a client of the gRPC API, with no power of its own."""
