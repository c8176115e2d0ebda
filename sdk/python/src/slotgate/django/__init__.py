"""A cache backend for Django. It replaces Django's own Redis backend and django-redis, and shares their keys."""

from slotgate.django._django_redis import Cache, get_redis_connection

__all__ = ["Cache", "get_redis_connection"]
