"""Reads the settings of a cache."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured

from slotgate._client import Client
from slotgate.django._codec import Codec, DjangoCodec, has_custom_class

_CLIENT_OPTIONS = ("token", "token_file", "tls", "timeout", "local_cache", "leases", "fail_open")
_BACKEND_OPTIONS = ("SERIALIZER", "COMPRESSOR", "PICKLE_VERSION", "IGNORE_EXCEPTIONS", "CLIENT_CLASS", "serializer")
# The others store values in another form, or keys on other nodes.
_CLIENT_CLASSES = ("DefaultClient", "SentinelClient")

# Django makes a backend for each thread and each async request. They share clients, so that calls are batched.
_clients: dict[tuple[object, ...], Client] = {}


class Settings(NamedTuple):
    client: Client
    codec: Codec | DjangoCodec
    ignores_errors: bool


def read(location: str | Sequence[str], options: Mapping[str, Any]) -> Settings:
    unknown = [name for name in options if name.lower() not in _CLIENT_OPTIONS and name not in _BACKEND_OPTIONS]
    if unknown and not has_custom_class(options):
        known = ", ".join(_CLIENT_OPTIONS + _BACKEND_OPTIONS)
        raise ImproperlyConfigured(f"slotgate has no cache option {unknown[0]!r}; it has {known}")
    if options.get("CLIENT_CLASS", "DefaultClient").rpartition(".")[2] not in _CLIENT_CLASSES:
        raise ImproperlyConfigured(f"slotgate replaces only django-redis's {' and '.join(_CLIENT_CLASSES)}")
    ignores_errors = options.get("IGNORE_EXCEPTIONS", getattr(settings, "DJANGO_REDIS_IGNORE_EXCEPTIONS", False))
    try:
        codec = DjangoCodec(options["serializer"]) if options.get("serializer") else Codec(options)
        return Settings(_shared_client(location, options), codec, bool(ignores_errors))
    except (TypeError, ValueError, OSError, ImportError) as error:
        raise ImproperlyConfigured(f"the settings of the slotgate cache are wrong: {error}") from error


def log_ignored_error() -> None:
    """Logs the exception that is being handled, if django-redis's settings ask for that."""
    if getattr(settings, "DJANGO_REDIS_LOG_IGNORED_EXCEPTIONS", False):
        logging.getLogger(getattr(settings, "DJANGO_REDIS_LOGGER", "slotgate")).exception("a cache error was ignored")


def _shared_client(location: str | Sequence[str], options: Mapping[str, Any]) -> Client:
    target = location.replace(";", ",") if isinstance(location, str) else ",".join(location)
    # Leases are off by default, because Django's Redis backends may share these keys, and cannot read one.
    given = [("leases", False), *options.items()]
    options = {name.lower(): value for name, value in given if name.lower() in _CLIENT_OPTIONS}
    identity = (target, *map(options.get, _CLIENT_OPTIONS))
    # A client does nothing until it is used, so one that loses a race costs nothing.
    return _clients.get(identity) or _clients.setdefault(identity, Client(target, **options))
