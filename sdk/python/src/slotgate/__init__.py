"""A client of slotgate, the gRPC cache service for Redis and Valkey.

Use `Client` from threads, and `slotgate.aio.Client` from asyncio.
"""

from slotgate import aio
from slotgate._client import Client
from slotgate._credentials import TLS
from slotgate._errors import Error
from slotgate._local_cache import LocalCacheStats
from slotgate._methods import Value, ValueWithTTL

__all__ = ["TLS", "Client", "Error", "LocalCacheStats", "Value", "ValueWithTTL", "aio"]
