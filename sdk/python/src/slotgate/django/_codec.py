"""Converts values to and from bytes, as django-redis and Django's own Redis backend do."""

import contextlib
import functools
import importlib
import json
import pickle
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from django.core.serializers.json import DjangoJSONEncoder
from django.utils.module_loading import import_string

from slotgate._arguments import word

# django-redis's own classes are replaced, so that their names work without that package.
_PICKLE = "django_redis.serializers.pickle.PickleSerializer"
_JSON = "django_redis.serializers.json.JSONSerializer"
_MSGPACK = "django_redis.serializers.msgpack.MSGPackSerializer"
_IDENTITY = "django_redis.compressors.identity.IdentityCompressor"
_COMPRESSORS: dict[str, tuple[str, int, dict[str, int]]] = {  # the module, the most bytes it skips, and its options
    "django_redis.compressors.gzip.GzipCompressor": ("gzip", 15, {}),
    "django_redis.compressors.lz4.Lz4Compressor": ("lz4.frame", 15, {}),
    "django_redis.compressors.lzma.LzmaCompressor": ("lzma", 100, {"preset": 4}),
    "django_redis.compressors.zlib.ZlibCompressor": ("zlib", 15, {}),
    "django_redis.compressors.zstd.ZStdCompressor": ("pyzstd", 15, {}),
}


class Codec:
    """Stores an integer in decimal, so that a node can add to it. All else is serialized and then compressed."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._serializer, self._compressor = _serializer(options), _compressor(options)

    def dumps(self, value: object) -> bytes:
        if type(value) is int:
            return b"%d" % value
        data = self._serializer.dumps(value)
        return _bytes(self._compressor.compress(data) if self._compressor else data)

    def loads(self, data: bytes) -> Any:
        try:
            return int(data)
        except ValueError:
            pass
        if self._compressor:
            with contextlib.suppress(Exception):  # Nothing marks a value that was stored without compression.
                data = self._compressor.decompress(data)
        return self._serializer.loads(data)


class DjangoCodec:
    """The option `serializer` of Django's own backend. Unlike django-redis's, such a class also gets integers."""

    def __init__(self, serializer: Any) -> None:
        serializer = import_string(serializer) if isinstance(serializer, str) else serializer
        self._serializer = serializer() if callable(serializer) else serializer

    def dumps(self, value: object) -> bytes:
        return _bytes(self._serializer.dumps(value))

    def loads(self, data: bytes) -> Any:
        return self._serializer.loads(data)


def has_custom_class(options: Mapping[str, Any]) -> bool:
    """Reports whether a class of the application is given OPTIONS, in which it may have settings of its own."""
    serializer, compressor = options.get("SERIALIZER", _PICKLE), options.get("COMPRESSOR", _IDENTITY)
    return serializer not in (_PICKLE, _JSON, _MSGPACK) or compressor not in (_IDENTITY, *_COMPRESSORS)


def _serializer(options: Mapping[str, Any]) -> Any:
    name = options.get("SERIALIZER", _PICKLE)
    if name == _PICKLE:
        if (protocol := int(options.get("PICKLE_VERSION", pickle.HIGHEST_PROTOCOL))) > pickle.HIGHEST_PROTOCOL:
            raise ValueError(f"PICKLE_VERSION must be at most {pickle.HIGHEST_PROTOCOL}")
        return SimpleNamespace(dumps=functools.partial(pickle.dumps, protocol=protocol), loads=pickle.loads)
    if name == _JSON:
        return SimpleNamespace(dumps=lambda value: json.dumps(value, cls=DjangoJSONEncoder).encode(), loads=json.loads)
    return importlib.import_module("msgpack") if name == _MSGPACK else import_string(name)(options=options)


def _compressor(options: Mapping[str, Any]) -> Any:
    name = options.get("COMPRESSOR", _IDENTITY)
    if name not in _COMPRESSORS:
        return None if name == _IDENTITY else import_string(name)(options=options)
    module_name, most_skipped, settings = _COMPRESSORS[name]
    module = importlib.import_module(module_name)
    return SimpleNamespace(
        compress=lambda data: module.compress(data, **settings) if len(data) > most_skipped else data,
        decompress=module.decompress,
    )


def _bytes(data: object) -> bytes:
    """Converts what a serializer has returned. A Redis client would also take text or a number."""
    return data if type(data) is bytes else word("the result of a serializer", data)
