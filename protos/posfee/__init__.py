"""The posfee gRPC API."""
