package io.slotgate;

import static io.slotgate.BlockingCaller.resultOf;
import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;
import io.slotgate.cache.v1.Consistency;
import io.slotgate.cache.v1.DeletePrefixResponse;
import io.slotgate.cache.v1.Value;
import java.time.Duration;
import java.util.Arrays;
import java.util.Collection;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;

/**
 * A client of slotgate servers. It is safe for concurrent use. Share one: calls made at the same
 * time through the same client share messages, which costs far less than an RPC each.
 *
 * <p>When a server drains or a connection breaks, a call is sent again if that is safe, until its
 * timeout. A write runs at most once unless it is idempotent. If it was sent and no reply came, it
 * fails with {@link Reason#OUTCOME_UNKNOWN}.
 *
 * <p>A failed call throws {@link SlotgateException}. A wrong argument throws {@link
 * IllegalArgumentException} or {@link NullPointerException}, and nothing is sent. Interrupting a
 * thread cancels its call. Text is UTF-8.
 *
 * <p>The {@code with} methods return views, which are cheap and share this client's connections.
 */
public final class Client implements AutoCloseable {
  private final Transport transport;
  private final Operations operations;
  private final Reads reads;
  private final BlockingCaller caller;

  Client(Transport transport, Settings settings) {
    this.transport = transport;
    operations = new Operations(settings);
    reads = new Reads(transport, operations);
    caller = new BlockingCaller(transport);
  }

  /** Returns a client with the default settings. See {@link #builder}. */
  public static Client connect(String target) {
    return builder(target).build();
  }

  /**
   * Starts to configure a client. The target is {@code HOST:PORT}, several of these separated by
   * commas, or {@code unix:///PATH}. A busy client uses up to three of the addresses.
   */
  public static ClientBuilder builder(String target) {
    return new ClientBuilder(target);
  }

  /** Returns a view with the same settings whose methods return futures. */
  public AsyncClient async() {
    return new AsyncClient(transport, operations);
  }

  /** Returns a view whose calls may take this long, with their retries. */
  public Client withTimeout(Duration timeout) {
    return view(s -> s.timeout = Arguments.timeout("timeout", timeout));
  }

  /** Returns a view whose reads a replica or a near cache may answer, perhaps with older values. */
  public Client withEventualReads() {
    return view(s -> s.consistency = Consistency.CONSISTENCY_EVENTUAL);
  }

  /**
   * Returns a view whose writes, except {@code increment}, are sent again if a reply is lost. The
   * result then describes the second send, and that send may undo another caller's write.
   */
  public Client withIdempotentWrites() {
    return view(s -> s.idempotent = true);
  }

  /**
   * Returns a view whose reads go to a server, whatever {@link ClientBuilder#localCache the local
   * cache} holds. Use it for locks, and for counters that decide something.
   */
  public Client withoutLocalCache() {
    return view(s -> s.readsLocally = false);
  }

  /** Returns a view for keys that are not text: each character is one byte, as in ISO 8859-1. */
  public Client withBinaryKeys() {
    return view(s -> s.keys = KeyEncoding.BINARY);
  }

  /** Returns a view whose fetches wait this long for the loaders of others; 30 s by default. */
  public Client withFetchWait(Duration wait) {
    return view(s -> s.fetchWait = Arguments.timeout("wait", wait));
  }

  /**
   * Returns a view with fixed limits for {@code fetch}: its leases are not renewed. By default, a
   * lease lasts 10 s, and is renewed for up to five minutes while its loader runs.
   *
   * @param ttl how long a loader may take before another caller takes over
   * @param wait as in {@link #withFetchWait}
   */
  public Client withLease(Duration ttl, Duration wait) {
    return view(s -> {
      s.leaseTtl = Arguments.timeout("ttl", ttl);
      s.renewsLeases = false;
    }).withFetchWait(wait);
  }

  /** Returns a view whose fetches take no leases. See {@link ClientBuilder#leases}. */
  public Client withoutLeases() {
    return view(s -> s.usesLeases = false);
  }

  /**
   * Waits until a server answers, also through an outage, and loads the code of common calls. Call
   * it at startup: in a new JVM, both can take longer than a short timeout allows the first call.
   */
  public void awaitReady(Duration timeout) {
    call(operations.awaitReady(timeout));
  }

  /** Returns the value of key, or null if there is none. */
  public byte[] get(String key) {
    ByteString kept = reads.kept(caller, key);
    return kept != null ? kept.toByteArray() : call(operations.get(key));
  }

  /** Returns the value of key as text, or null if there is none. */
  public String getString(String key) {
    ByteString kept = reads.kept(caller, key);
    return kept != null ? kept.toStringUtf8() : call(operations.getString(key));
  }

  /** Returns the value of key and its remaining time to live, or null if there is none. */
  public ValueWithTtl getWithTtl(String key) {
    return call(operations.getWithTtl(key));
  }

  /** Returns the values of keys of any slots, in the same order. A miss is null. */
  public List<byte[]> mget(List<String> keys) {
    return resultOf(reads.mget(caller, keys));
  }

  /** Is like {@link #mget}, and also returns each key's remaining time to live. */
  public List<ValueWithTtl> mgetWithTtl(List<String> keys) {
    return call(operations.mgetWithTtl(keys));
  }

  /** Is like {@link #mget}, but keys fail one by one: a shard that is down costs only its own. */
  public List<KeyResult> mgetPartial(List<String> keys) {
    return resultOf(reads.mgetPartial(caller, keys));
  }

  /** Writes a key that does not expire. */
  public void set(String key, byte[] value) {
    set(key, value, new SetOptions());
  }

  /** Writes text to a key that does not expire. */
  public void set(String key, String value) {
    set(key, value, new SetOptions());
  }

  /** Writes a key, and reports whether the condition in options held. */
  public boolean set(String key, byte[] value, SetOptions options) {
    return call(operations.set(key, Arguments.bytes("value", value), options));
  }

  /** Writes text to a key, and reports whether the condition in options held. */
  public boolean set(String key, String value, SetOptions options) {
    return call(operations.set(key, Arguments.text("value", value), options));
  }

  /** Writes keys of any slots, which do not expire. It is not atomic. */
  public void mset(Map<String, byte[]> values) {
    call(operations.mset(values, null));
  }

  /** Writes keys of any slots, which expire after ttl. It is not atomic. */
  public void mset(Map<String, byte[]> values, Duration ttl) {
    call(operations.mset(values, requireNonNull(ttl, "ttl")));
  }

  /** Removes keys of any slots, and returns how many existed. It is not atomic. */
  public int delete(String... keys) {
    return delete(Arrays.asList(keys));
  }

  /** Removes keys of any slots, and returns how many existed. It is not atomic. */
  public int delete(Collection<String> keys) {
    return call(operations.delete(keys));
  }

  /** Makes a key expire after ttl, and reports whether it exists. */
  public boolean expire(String key, Duration ttl) {
    return call(operations.expire(key, requireNonNull(ttl, "ttl")));
  }

  /** Removes the time to live of a key, and reports whether it exists. */
  public boolean persist(String key) {
    return call(operations.expire(key, null));
  }

  /** Adds 1 to a counter, which starts at zero, and returns its new value. */
  public long increment(String key) {
    return increment(key, 1);
  }

  /** Adds delta to a counter, which starts at zero, and returns its new value. */
  public long increment(String key, long delta) {
    return call(operations.increment(key, delta, null));
  }

  /** Adds delta to a counter. If this call creates it, it expires after ttl. */
  public long increment(String key, long delta, Duration ttl) {
    return call(operations.increment(key, delta, requireNonNull(ttl, "ttl")));
  }

  /**
   * Runs a script on the node that owns keys, which must share a slot and be all the keys that it
   * touches. Each of args is a {@code String}, a {@code byte[]} or a {@code Number}.
   */
  public Value eval(Script script, List<String> keys, Object... args) {
    return call(operations.eval(script, keys, args));
  }

  /**
   * Runs one Redis command, and returns its reply or throws its error. Each of args is a {@code
   * String}, a {@code byte[]} or a {@code Number}.
   */
  public Reply command(String name, Object... args) {
    return Reply.of(execute(Command.of(name, args)));
  }

  /** Is like {@link #command}, and returns the contract's message. */
  public Value execute(Command command) {
    return call(operations.execute(command));
  }

  /** Runs commands on keys of any slots as a pipeline. Each has its own reply or error. */
  public List<Result> execute(List<Command> commands) {
    return call(operations.execute(commands, false));
  }

  /** Runs commands as one transaction. All their keys must share a slot. */
  public List<Result> executeAtomically(List<Command> commands) {
    return call(operations.execute(commands, true));
  }

  /**
   * Lists the keys that begin with prefix, reading a page whenever the iterator needs one. A key
   * that exists throughout is listed at least once. The timeout applies to each page.
   */
  public Iterable<String> scan(String prefix) {
    requireNonNull(prefix, "prefix");
    KeyEncoding keys = operations.settings().keys;
    return () -> new ScanIterator(cursor -> call(operations.scan(prefix, cursor)), keys);
  }

  /** Removes the keys that begin with prefix, and returns how many. Each page has the timeout. */
  public long deletePrefix(String prefix) {
    long deleted = 0;
    ByteString cursor = ByteString.EMPTY;
    do {
      DeletePrefixResponse page = call(operations.deletePrefix(prefix, cursor, deleted));
      deleted += page.getDeleted();
      cursor = page.getCursor();
    } while (!cursor.isEmpty());
    return deleted;
  }

  /** Is {@link #fetchMany(List, Duration, BatchLoader)} for one key. */
  public <E extends Exception> byte[] fetch(String key, Duration ttl, Loader<E> loader) throws E {
    return fetch(key, new SetOptions().ttl(ttl), loader);
  }

  /** Is like {@link #fetch(String, Duration, Loader)}, for a value that does not expire. */
  public <E extends Exception> byte[] fetch(String key, Loader<E> loader) throws E {
    return fetch(key, new SetOptions(), loader);
  }

  /**
   * Returns the values of keys, in the same order. Each missing key is loaded by one caller across
   * all clients and servers, on that caller's thread, and stored for ttl; the others wait for that
   * value. A key that the loader leaves out is null, and is not stored.
   *
   * <p>A write or delete of a key during its load keeps the result from being stored, though it is
   * still returned. If the loader throws, a waiting caller takes over. A caller that has waited
   * through two failed loads of this client throws what the second loader threw. A fetch inside a
   * loader waits for no other load. If the cache cannot be reached, the loader does not run, unless
   * the client {@linkplain ClientBuilder#failOpen fails open}.
   */
  public <E extends Exception> List<byte[]> fetchMany(
      List<String> keys, Duration ttl, BatchLoader<E> loader) throws E {
    return fetchMany(keys, new SetOptions().ttl(ttl), loader);
  }

  /** Is like {@link #fetchMany(List, Duration, BatchLoader)}, for values that do not expire. */
  public <E extends Exception> List<byte[]> fetchMany(List<String> keys, BatchLoader<E> loader)
      throws E {
    return fetchMany(keys, new SetOptions(), loader);
  }

  /** Returns how often a loader has run because of an outage. */
  public long failOpenLoads() {
    return transport.fetches.failOpen.loads();
  }

  /** Returns the figures of the local cache, which are zero without one. */
  public LocalCacheStats localCacheStats() {
    return transport.localCacheStats();
  }

  /**
   * Ends the calls in flight and closes the connections, for this client and all its views. It
   * first releases its leases, for at most 1 s.
   */
  @Override
  public void close() {
    transport.close();
  }

  private Client view(Consumer<Settings> change) {
    return new Client(transport, operations.settings().with(change));
  }

  private <E extends Exception> byte[] fetch(String key, SetOptions expiry, Loader<E> loader)
      throws E {
    requireNonNull(loader, "loader");
    BatchLoader<E> ofOne = keys -> Collections.singletonMap(key, loader.load());
    return fetchMany(Collections.singletonList(key), expiry, ofOne).get(0);
  }

  private <E extends Exception> List<byte[]> fetchMany(
      List<String> keys, SetOptions expiry, BatchLoader<E> loader) throws E {
    var adapted = BlockingCaller.adapt(requireNonNull(loader, "loader"));
    return BlockingCaller.<List<byte[]>, E>resultOf(
        new Fetch(reads, caller, expiry, adapted).run(keys));
  }

  private <T> T call(Operation<T> operation) {
    return caller.call(operation);
  }
}
