"""Runs the calls of the fault comparison on redis-py's cluster client."""

import json
import sys
import threading
from typing import TypedDict

import redis


class Request(TypedDict, total=False):
    id: int
    op: str
    target: str
    key: str


class Driver:
    cluster: redis.RedisCluster

    def __init__(self) -> None:
        self.output = threading.Lock()

    def answer(self, request: Request) -> None:
        reply: dict[str, object] = {"id": request["id"]}
        try:
            reply["result"] = self.run(request)
        except Exception as error:  # Whatever the client raises is the result of the comparison.
            reply["error"] = {"code": type(error).__name__, "message": str(error)}
        with self.output:
            print(json.dumps(reply), flush=True)

    def run(self, request: Request) -> object:
        if request["op"] == "get":
            return self.cluster.get(request["key"])
        if request["op"] == "increment":
            return str(self.cluster.incr(request["key"]))
        host, port = request["target"].rsplit(":", 1)
        self.cluster = redis.RedisCluster(host=host, port=int(port), socket_timeout=3, decode_responses=True)
        return {
            "version": f"redis-py {redis.__version__}",
            "settings": "`RedisCluster` with hiredis; socket timeout 3 s; default retries",
        }


if __name__ == "__main__":
    driver = Driver()
    for line in sys.stdin:
        for call in json.loads(line):
            threading.Thread(target=driver.answer, args=(call,), daemon=True).start()
