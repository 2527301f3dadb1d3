"""A Python gRPC server that does nothing: it answers any fill with no bytes, and never reads it."""

from concurrent.futures import ThreadPoolExecutor

import grpc

# More threads than this only contend for the interpreter.
_THREADS = 2


def main() -> None:
    nothing: grpc.RpcMethodHandler[bytes, bytes]
    nothing = grpc.unary_unary_rpc_method_handler(lambda request, context: b"")
    service = grpc.method_handlers_generic_handler(
        "posfee.v1.ControlService", {"RecordTrades": nothing}
    )
    server = grpc.server(ThreadPoolExecutor(_THREADS), [service])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(f"127.0.0.1:{port}", flush=True)
    server.wait_for_termination()


if __name__ == "__main__":
    main()
