"""A client of slotgate, the gRPC cache service for Redis and Valkey.

Use `Client` from threads, and `slotgate.aio.Client` from asyncio.
"""

from slotgate import aio
from slotgate._client import Client
from slotgate._errors import Error
from slotgate._requests import Value
from slotgate._servers import TLS

__all__ = ["TLS", "Client", "Error", "Value", "aio"]
