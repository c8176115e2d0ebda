"""Calls slotgate through stubs generated from cache.proto and details.proto."""

import os
from pathlib import Path

import grpc
from google.protobuf.duration_pb2 import Duration

import details_pb2
from slotgate.cache.v1 import cache_pb2 as pb
from slotgate.cache.v1.cache_pb2_grpc import CacheServiceStub

TIMEOUT = 5  # seconds


def reason(error):
    """Returns the reason that the server gave for a failed call, or None."""
    trailer = dict(error.trailing_metadata() or ()).get("grpc-status-details-bin", b"")
    for detail in details_pb2.Status.FromString(trailer).details:
        if detail.type_url.endswith("/google.rpc.ErrorInfo"):
            return details_pb2.ErrorInfo.FromString(detail.value).reason
    return None


def main():
    target = os.environ.get("SLOTGATE_SERVER", "127.0.0.1:50051")
    options = [
        ("grpc.service_config", (Path(__file__).parent / "../service-config.json").read_text()),
        ("grpc.max_receive_message_length", 64 << 20),
    ]
    with grpc.insecure_channel(target, options) as channel:
        cache = CacheServiceStub(channel)

        for key, value in {b"python:a": b"hello", b"python:b": b"world"}.items():
            cache.Set(pb.SetRequest(key=key, value=value, ttl=Duration(seconds=60)), timeout=TIMEOUT)

        # The keys are in different slots.
        items = cache.MGet(pb.MGetRequest(keys=[b"python:a", b"python:b", b"python:c"]), timeout=TIMEOUT).items
        print("mget:", ", ".join(item.value.decode() if item.found else "(miss)" for item in items))

        append = pb.EvalRequest(
            script="return redis.call('APPEND', KEYS[1], ARGV[1])", keys=[b"python:a"], args=[b"!"]
        )
        print("eval:", cache.Eval(append, timeout=TIMEOUT).result.integer)

        # A script's keys must share a slot, and these do not.
        append.keys.append(b"python:b")
        try:
            cache.Eval(append, timeout=TIMEOUT)
        except grpc.RpcError as error:
            print("error:", reason(error))


if __name__ == "__main__":
    main()
