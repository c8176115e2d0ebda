"""A shop that caches its prices. Run it with `gunicorn app:app`."""

import os
import time

from django.core.cache import cache
from django.core.wsgi import get_wsgi_application
from django.http import HttpRequest, JsonResponse
from django.urls import path


def look_up(product: str) -> dict[str, object]:
    """Stands for a slow query."""
    return {"product": product, "cents": 250, "read_at": time.time()}


def price(request: HttpRequest, product: str) -> JsonResponse:
    key = f"price:{product}"
    if request.method == "DELETE":
        return JsonResponse({"evicted": cache.delete(key)})
    if request.method == "PUT":
        cache.set(key, fresh := look_up(product))
        return JsonResponse(fresh)
    return JsonResponse(cache.get_or_set(key, lambda: look_up(product)))


urlpatterns = [path("prices/<slug:product>", price)]

os.environ["DJANGO_SETTINGS_MODULE"] = "settings"
app = get_wsgi_application()
