import static java.nio.charset.StandardCharsets.UTF_8;

import io.lettuce.core.KeyValue;
import io.lettuce.core.RedisURI;
import io.lettuce.core.TimeoutOptions;
import io.lettuce.core.cluster.ClusterClientOptions;
import io.lettuce.core.cluster.ClusterTopologyRefreshOptions;
import io.lettuce.core.cluster.RedisClusterClient;
import io.lettuce.core.codec.ByteArrayCodec;
import io.lettuce.core.codec.RedisCodec;
import io.lettuce.core.codec.StringCodec;
import io.slotgate.Client;
import io.slotgate.LocalCacheStats;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.function.BiConsumer;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.function.ToLongFunction;
import redis.clients.jedis.ClusterPipeline;
import redis.clients.jedis.ConnectionPoolConfig;
import redis.clients.jedis.DefaultJedisClientConfig;
import redis.clients.jedis.HostAndPort;
import redis.clients.jedis.JedisCluster;
import redis.clients.jedis.Response;
import redis.clients.jedis.csc.Cache;
import redis.clients.jedis.csc.CacheConfig;
import redis.clients.jedis.csc.CacheFactory;

/** The calls that are compared, on one of the clients. Without a local cache, lookups is null. */
record Store(
    String version,
    String settings,
    Function<String, byte[]> get,
    Function<List<String>, List<byte[]>> mget,
    BiConsumer<String, byte[]> set,
    ToLongFunction<String> increment,
    Supplier<Lookups> lookups) {

  /** The counts of a local cache, since it was made. */
  record Lookups(long hits, long misses) {}

  /** The same as the defaults of slotgate's server and library. */
  private static final Duration REFRESH_PERIOD = Duration.ofSeconds(5);

  private static final Duration TIMEOUT = Duration.ofSeconds(3);

  static Store open(String client, String address, int callers) {
    return open(client, address, callers, 64 << 20);
  }

  static Store open(String client, String address, int callers, int localBytes) {
    return switch (client) {
      case "slotgate" -> slotgate(address, 0);
      case "slotgate-local" -> slotgate(address, localBytes);
      case "jedis" -> jedis(address, callers, null);
      case "jedis-local" -> jedis(address, callers, jedisCache(localBytes));
      case "lettuce" -> lettuce(address);
      default -> throw new IllegalArgumentException("no client is named " + client);
    };
  }

  private static Store slotgate(String address, int localBytes) {
    Client client =
        Client.builder(address).localCache(localBytes).timeout(Duration.ofSeconds(30)).build();
    Supplier<Lookups> lookups = () -> {
      LocalCacheStats stats = client.localCacheStats();
      return new Lookups(stats.hits(), stats.misses());
    };
    return new Store("grpc-java " + versionOf(io.grpc.Status.class), "", client::get, client::mget,
        client::set, client::increment, localBytes == 0 ? null : lookups);
  }

  /** Jedis bounds its cache in entries. With 512 bytes for each, 64 MiB has room for all keys. */
  private static Cache jedisCache(int bytes) {
    return CacheFactory.getCache(CacheConfig.builder().maxSize(bytes / 512).build());
  }

  /** The pool has a connection to each node for every caller, so that none waits for another. */
  @SuppressWarnings("deprecation") // Its successor, RedisClusterClient, runs Gets the same way.
  private static Store jedis(String address, int callers, Cache cache) {
    ConnectionPoolConfig pool = new ConnectionPoolConfig();
    pool.setMaxTotal(callers);
    pool.setMaxIdle(callers);
    var builder =
        JedisCluster.builder()
            .nodes(Set.of(HostAndPort.from(address)))
            .poolConfig(pool)
            .topologyRefreshPeriod(REFRESH_PERIOD);
    if (cache != null) {
      builder.clientConfig(DefaultJedisClientConfig.builder().resp3().build()).cache(cache);
    }
    JedisCluster jedis = builder.build();
    Supplier<Lookups> lookups =
        () -> new Lookups(cache.getStats().getHitCount(), cache.getStats().getMissCount());
    // JedisCluster's mget refuses keys of several slots. A pipeline takes one round trip per node.
    Function<List<String>, List<byte[]>> mget = keys -> {
      try (ClusterPipeline pipeline = jedis.pipelined()) {
        List<Response<byte[]>> replies = new ArrayList<>(keys.size());
        keys.forEach(key -> replies.add(pipeline.get(key.getBytes(UTF_8))));
        pipeline.sync();
        return replies.stream().map(Response::get).toList();
      }
    };
    return new Store(
        "Jedis " + versionOf(JedisCluster.class),
        "`JedisCluster`; topology refresh every 5 s; default timeouts (2 s) and attempts (5)",
        key -> jedis.get(key.getBytes(UTF_8)),
        mget,
        (key, value) -> jedis.set(key.getBytes(UTF_8), value),
        jedis::incr,
        cache == null ? null : lookups);
  }

  /** All callers share one connection, which pipelines their commands. */
  private static Store lettuce(String address) {
    RedisURI uri = RedisURI.create("redis://" + address);
    uri.setTimeout(TIMEOUT);
    RedisClusterClient client = RedisClusterClient.create(uri);
    ClusterTopologyRefreshOptions refresh =
        ClusterTopologyRefreshOptions.builder().enablePeriodicRefresh(REFRESH_PERIOD).build();
    client.setOptions(
        ClusterClientOptions.builder()
            .topologyRefreshOptions(refresh)
            .timeoutOptions(TimeoutOptions.enabled())
            .build());
    var commands = client.connect(RedisCodec.of(StringCodec.UTF8, ByteArrayCodec.INSTANCE)).sync();
    Function<List<String>, List<byte[]>> mget = keys -> {
      List<byte[]> values = new ArrayList<>(keys.size());
      for (KeyValue<String, byte[]> entry : commands.mget(keys.toArray(String[]::new))) {
        values.add(entry.getValueOrElse(null));
      }
      return values;
    };
    return new Store(
        "Lettuce " + versionOf(RedisClusterClient.class).replace(".RELEASE", ""),
        "One shared connection; adaptive topology refresh, and every 5 s; command timeout 3 s",
        commands::get,
        mget,
        commands::set,
        commands::incr,
        null);
  }

  /** Maven keeps each jar in a directory that is named after its version. */
  private static String versionOf(Class<?> type) {
    Path jar = Path.of(type.getProtectionDomain().getCodeSource().getLocation().getPath());
    return jar.getParent().getFileName().toString();
  }
}
