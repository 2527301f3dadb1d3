"""The gRPC gateway, its Python client and the command line."""
