"""A shop that caches its prices. Run it with `gunicorn app:app`."""

import os
import time

from flask import Flask, request
from flask_caching import Cache

app = Flask(__name__)
app.config["CACHE_TYPE"] = "RedisCache"
app.config["CACHE_REDIS_URL"] = os.environ["REDIS_URL"]
app.config["CACHE_KEY_PREFIX"] = "shop:"
cache = Cache(app)


@cache.memoize(forced_update=lambda: request.method == "PUT")
def look_up(product: str) -> dict[str, object]:
    """Stands for a slow query."""
    return {"product": product, "cents": 250, "read_at": time.time()}


@app.route("/prices/<product>", methods=["GET", "PUT"])
def price(product: str) -> dict[str, object]:
    return look_up(product)


@app.delete("/prices/<product>")
def evict(product: str) -> dict[str, object]:
    cache.delete_memoized(look_up, product)
    return {"evicted": True}
