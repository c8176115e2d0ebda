package io.slotgate;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;
import com.google.protobuf.Message;
import io.grpc.Status.Code;
import io.slotgate.Operation.Effect;
import io.slotgate.cache.v1.DeletePrefixRequest;
import io.slotgate.cache.v1.DeletePrefixResponse;
import io.slotgate.cache.v1.DeleteRequest;
import io.slotgate.cache.v1.DeleteResponse;
import io.slotgate.cache.v1.EvalResponse;
import io.slotgate.cache.v1.ExecuteRequest;
import io.slotgate.cache.v1.ExecuteResponse;
import io.slotgate.cache.v1.ExpireRequest;
import io.slotgate.cache.v1.ExpireResponse;
import io.slotgate.cache.v1.GetOrLeaseRequest;
import io.slotgate.cache.v1.GetOrLeaseResponse;
import io.slotgate.cache.v1.GetRequest;
import io.slotgate.cache.v1.GetResponse;
import io.slotgate.cache.v1.IncrementRequest;
import io.slotgate.cache.v1.IncrementResponse;
import io.slotgate.cache.v1.Item;
import io.slotgate.cache.v1.MGetRequest;
import io.slotgate.cache.v1.MGetResponse;
import io.slotgate.cache.v1.MSetRequest;
import io.slotgate.cache.v1.ReleaseLeaseRequest;
import io.slotgate.cache.v1.ScanRequest;
import io.slotgate.cache.v1.ScanResponse;
import io.slotgate.cache.v1.SetResponse;
import io.slotgate.cache.v1.Value;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;

/**
 * Builds the operation behind each method, for both {@link Client} and {@link AsyncClient}. Here a
 * null ttl means no expiry.
 */
record Operations(Settings settings) {
  /** Other callers wait for a lease to end, so a short timeout of the client does not apply. */
  private static final Duration MIN_LEASE_END_TIMEOUT = Duration.ofSeconds(3);

  Operation<byte[]> get(String key) {
    return operation(Rpc.GET, getRequest(key), Effect.READ,
        (GetResponse r) -> r.getFound() ? r.getValue().toByteArray() : null);
  }

  Operation<String> getString(String key) {
    return operation(Rpc.GET, getRequest(key), Effect.READ,
        (GetResponse r) -> r.getFound() ? r.getValue().toStringUtf8() : null);
  }

  Operation<ValueWithTtl> getWithTtl(String key) {
    return operation(Rpc.GET, getRequest(key).setWithTtl(true), Effect.READ, (GetResponse r) -> {
      Duration left = Duration.ofSeconds(r.getTtl().getSeconds(), r.getTtl().getNanos());
      Optional<Duration> ttl = r.hasTtl() ? Optional.of(left) : Optional.empty();
      return r.getFound() ? new ValueWithTtl(r.getValue().toByteArray(), ttl) : null;
    });
  }

  Operation<List<byte[]>> mget(List<String> keys) {
    var request = MGetRequest.newBuilder().setConsistency(settings.consistency());
    int count = request.addAllKeys(keys(keys)).getKeysCount();
    return operation(Rpc.MGET, request, Effect.READ, (MGetResponse r) -> {
      List<byte[]> values = new ArrayList<>(count);
      for (Item item : exactly(count, r.getItemsList())) {
        values.add(item.getFound() ? item.getValue().toByteArray() : null);
      }
      return values;
    });
  }

  Operation<Boolean> set(String key, ByteString value, SetOptions options) {
    var request = requireNonNull(options, "options").template.toBuilder();
    request.setKey(key(key)).setValue(value).setIdempotent(settings.idempotent());
    return operation(Rpc.SET, request, write(), SetResponse::getApplied);
  }

  Operation<Void> mset(Map<String, byte[]> values, Duration ttl) {
    var request = MSetRequest.newBuilder().setIdempotent(settings.idempotent());
    var expiry = ttl == null ? null : Arguments.ttl("ttl", ttl);
    requireNonNull(values, "values").forEach((key, value) -> {
      var entry = request.addEntriesBuilder();
      entry.setKey(key(key)).setValue(Arguments.bytes("value", value));
      if (expiry != null) {
        entry.setTtl(expiry);
      }
    });
    return operation(Rpc.MSET, request, write(), response -> null);
  }

  Operation<Integer> delete(Collection<String> keys) {
    var request = DeleteRequest.newBuilder().addAllKeys(keys(keys));
    request.setIdempotent(settings.idempotent());
    return operation(Rpc.DELETE, request, write(), DeleteResponse::getDeleted);
  }

  Operation<Boolean> expire(String key, Duration ttl) {
    var request = ExpireRequest.newBuilder().setKey(key(key)).setIdempotent(settings.idempotent());
    if (ttl == null) {
      request.setPersist(true);
    } else {
      request.setTtl(Arguments.ttl("ttl", ttl));
    }
    return operation(Rpc.EXPIRE, request, write(), ExpireResponse::getFound);
  }

  Operation<Long> increment(String key, long delta, Duration ttl) {
    var request = IncrementRequest.newBuilder().setKey(key(key)).setDelta(delta);
    if (ttl != null) {
      request.setTtl(Arguments.ttl("ttl", ttl));
    }
    return operation(Rpc.INCREMENT, request, Effect.WRITE, IncrementResponse::getValue);
  }

  Operation<Value> eval(Script script, List<String> keys, Object[] args) {
    var request = requireNonNull(script, "script").template.toBuilder().addAllKeys(keys(keys));
    request.setIdempotent(settings.idempotent());
    for (Object arg : requireNonNull(args, "args")) {
      request.addArgs(Arguments.word("args", arg));
    }
    Effect effect = request.getReadOnly() ? Effect.READ : write();
    return operation(Rpc.EVAL, request, effect, EvalResponse::getResult);
  }

  /** It counts as a write, because only the server knows what the commands do. */
  Operation<List<Result>> execute(List<Command> commands, boolean atomic) {
    var request = ExecuteRequest.newBuilder().setAtomic(atomic);
    request.setIdempotent(settings.idempotent()).setConsistency(settings.consistency());
    requireNonNull(commands, "commands").forEach(command -> request.addCommands(command.message));
    int count = request.getCommandsCount();
    return operation(Rpc.EXECUTE, request, write(),
        (ExecuteResponse r) -> exactly(count, r.getResultsList()).stream()
            .map(Result::new)
            .toList());
  }

  Operation<Value> execute(Command command) {
    return execute(List.of(requireNonNull(command, "command")), false)
        .map(results -> results.get(0).value());
  }

  Operation<ScanResponse> scan(String prefix, ByteString cursor) {
    var request = ScanRequest.newBuilder().setPrefix(prefix(prefix)).setCursor(cursor);
    return operation(Rpc.SCAN, request, Effect.READ, (ScanResponse r) -> r);
  }

  /** Returns the operation for one page. The earlier pages removed {@code deleted} keys. */
  Operation<DeletePrefixResponse> deletePrefix(String prefix, ByteString cursor, long deleted) {
    var request = DeletePrefixRequest.newBuilder().setPrefix(prefix(prefix)).setCursor(cursor);
    return operation(
            Rpc.DELETE_PREFIX, request, Effect.IDEMPOTENT_WRITE, (DeletePrefixResponse r) -> r)
        .withError(failure -> failure.afterDeleting(deleted));
  }

  /** It counts as a read, because a lease whose reply was lost only expires. */
  Operation<GetOrLeaseResponse> getOrLease(String key) {
    var request = GetOrLeaseRequest.newBuilder().setKey(key(key));
    request.setLeaseTtl(Arguments.toProto(settings.leaseTtl()));
    return operation(Rpc.GET_OR_LEASE, request, Effect.READ, (GetOrLeaseResponse r) -> r)
        .withTimeout(settings.leaseWait());
  }

  /** It is idempotent, because the first send to arrive uses the lease up. */
  Operation<Boolean> fill(String key, byte[] value, SetOptions expiry, ByteString lease) {
    var request = expiry.template.toBuilder().setKey(key(key)).setIfLease(lease);
    request.setValue(Arguments.bytes("value", value)).setIdempotent(true);
    return operation(Rpc.SET, request, Effect.IDEMPOTENT_WRITE, SetResponse::getApplied)
        .withTimeout(leaseEndTimeout());
  }

  Operation<Message> releaseLease(String key, ByteString lease) {
    var request = ReleaseLeaseRequest.newBuilder().setKey(key(key)).setLease(lease);
    return operation(Rpc.RELEASE_LEASE, request, Effect.IDEMPOTENT_WRITE, (Message r) -> r)
        .withTimeout(leaseEndTimeout());
  }

  @SuppressWarnings("unchecked") // Each RPC has one type of response.
  private <R extends Message, T> Operation<T> operation(
      Rpc rpc, Message.Builder request, Effect effect, Function<R, T> result) {
    return new Operation<>(
        rpc, request.build(), effect, settings.timeout(), (Function<Message, T>) result);
  }

  private GetRequest.Builder getRequest(String key) {
    return GetRequest.newBuilder().setKey(key(key)).setConsistency(settings.consistency());
  }

  private Effect write() {
    return settings.idempotent() ? Effect.IDEMPOTENT_WRITE : Effect.WRITE;
  }

  private Duration leaseEndTimeout() {
    Duration timeout = settings.timeout();
    return timeout.compareTo(MIN_LEASE_END_TIMEOUT) > 0 ? timeout : MIN_LEASE_END_TIMEOUT;
  }

  private ByteString key(String key) {
    return settings.keys().encode("key", key);
  }

  private ByteString prefix(String prefix) {
    return settings.keys().encode("prefix", prefix);
  }

  private List<ByteString> keys(Collection<String> keys) {
    List<ByteString> encoded = new ArrayList<>(requireNonNull(keys, "keys").size());
    keys.forEach(key -> encoded.add(key(key)));
    return encoded;
  }

  private static <E> List<E> exactly(int count, List<E> items) {
    if (items.size() != count) {
      String message = "the reply has " + items.size() + " items instead of " + count;
      throw new SlotgateException(new Failure(Code.INTERNAL, message));
    }
    return items;
  }
}
