"""The gRPC services. Each method parses its request, calls the engine and renders the reply."""
