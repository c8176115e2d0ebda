package io.slotgate.boot;

import io.micrometer.core.instrument.FunctionCounter;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.binder.MeterBinder;
import io.slotgate.Client;

/** The meters of a client: its local cache, and its loads in an outage. */
record ClientMetrics(Client client) implements MeterBinder {
  @Override
  public void bindTo(MeterRegistry registry) {
    String gets = "Lookups in the local cache";
    FunctionCounter.builder("slotgate.local.gets", client, c -> c.localCacheStats().hits())
        .tag("result", "hit").description(gets).register(registry);
    FunctionCounter.builder("slotgate.local.gets", client, c -> c.localCacheStats().misses())
        .tag("result", "miss").description(gets).register(registry);
    Gauge.builder("slotgate.local.size", client, c -> c.localCacheStats().bytes())
        .baseUnit("bytes").description("Memory of the local cache").register(registry);
    FunctionCounter.builder("slotgate.fail.open.loads", client, Client::failOpenLoads)
        .description("Loaders that ran because of an outage").register(registry);
  }
}
