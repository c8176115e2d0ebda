"""The application workload: requests of five Gets in a row, of keys with a Zipf law, and a few writes."""

import itertools
import random
import time
from typing import Any

KEYS = [f"app:{number:06}" for number in range(100_000)]
HOTTEST = KEYS[0]
GETS_PER_REQUEST, WARM_UP_CALLS = 5, 30_000
KEY_REPEATS, VALUE_SIZE = 20, 224  # A value is its key many times, and then the time of its write.


class Application:
    """It makes its warm-up calls when it is created."""

    def __init__(self, client: Any, write_percent: int) -> None:
        self.calls = 0  # of the last round
        self.delays: list[float] = []  # in the last round, until each write of the hottest key was seen
        self._get, self._set = client.get, client.set
        self._write_share = GETS_PER_REQUEST * write_percent / (100 - write_percent)
        self._hottest, self._hottest_read = b"", 0.0
        keys = [(key, key.encode() * KEY_REPEATS) for key in KEYS]
        weights = list(itertools.accumulate((rank + 1) ** -1.2 for rank in range(len(KEYS))))
        self._keys = itertools.chain.from_iterable(
            random.choices(keys, cum_weights=weights, k=100) for _ in itertools.count()
        )
        while self.calls < WARM_UP_CALLS:
            self._request()

    def run(self, end: float) -> list[float]:
        """Makes requests until a time, and returns how long each took."""
        self.calls, self.delays, latencies = 0, [], []
        while time.perf_counter() < end:
            latencies.append(self._request())
        return latencies

    def _request(self) -> float:
        keys, get, start = list(itertools.islice(self._keys, GETS_PER_REQUEST)), self._get, time.perf_counter()
        for key, prefix in keys:
            began = time.time() if key is HOTTEST else 0.0
            value = get(key)
            if value is None or len(value) != VALUE_SIZE or not value.startswith(prefix):
                raise ValueError(f"{key} gave {value}")
            if began:
                if self._hottest and value != self._hottest:
                    self.delays.append(max(self._hottest_read - int(value[len(prefix) :]) / 1e6, 0.0))
                self._hottest, self._hottest_read = value, began
        took = time.perf_counter() - start
        self.calls += GETS_PER_REQUEST
        if random.random() < self._write_share:
            key, prefix = next(self._keys)
            self._set(key, prefix + b"%024d" % (time.time_ns() // 1000))
            self.calls += 1
        return took
