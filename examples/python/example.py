"""Calls slotgate through its Python library. To install that: pip install ./sdk/python"""

import os

import slotgate

with slotgate.Client(os.environ.get("SLOTGATE_SERVER", "127.0.0.1:50051")) as cache:
    cache.mset({"python:a": "hello", "python:b": "world"}, ttl=60)

    # The keys are in different slots.
    values = cache.mget(["python:a", "python:b", "python:c"])
    print("mget:", ", ".join("(miss)" if value is None else value.decode() for value in values))

    append = "return redis.call('APPEND', KEYS[1], ARGV[1])"
    print("eval:", cache.eval(append, ["python:a"], ["!"]))

    # A script's keys must share a slot, and these do not.
    try:
        cache.eval(append, ["python:a", "python:b"], ["!"])
    except slotgate.Error as error:
        print("error:", error.reason)
