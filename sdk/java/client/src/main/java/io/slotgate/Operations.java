package io.slotgate;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;
import io.grpc.Status.Code;
import io.slotgate.Operation.Effect;
import io.slotgate.Operation.Tracking;
import io.slotgate.cache.v1.Call;
import io.slotgate.cache.v1.DeletePrefixRequest;
import io.slotgate.cache.v1.DeletePrefixResponse;
import io.slotgate.cache.v1.DeleteRequest;
import io.slotgate.cache.v1.Entry;
import io.slotgate.cache.v1.ExecuteRequest;
import io.slotgate.cache.v1.ExpireRequest;
import io.slotgate.cache.v1.GetRequest;
import io.slotgate.cache.v1.GetResponse;
import io.slotgate.cache.v1.IncrementRequest;
import io.slotgate.cache.v1.Item;
import io.slotgate.cache.v1.LeaseItem;
import io.slotgate.cache.v1.MGetOrLeaseRequest;
import io.slotgate.cache.v1.MGetRequest;
import io.slotgate.cache.v1.MSetRequest;
import io.slotgate.cache.v1.PingRequest;
import io.slotgate.cache.v1.Reply;
import io.slotgate.cache.v1.ScanRequest;
import io.slotgate.cache.v1.ScanResponse;
import io.slotgate.cache.v1.SetRequest;
import io.slotgate.cache.v1.UpdateLeasesRequest;
import io.slotgate.cache.v1.UpdateLeasesResponse;
import io.slotgate.cache.v1.Value;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;

/**
 * Builds the operation behind each method, for both {@link Client} and {@link AsyncClient}. Here a
 * null ttl means no expiry.
 */
record Operations(Settings settings) {
  static final Call PING = call().setPing(PingRequest.getDefaultInstance()).build();

  Operation<Void> awaitReady(Duration timeout) {
    Duration checked = Arguments.timeout("timeout", timeout);
    List<Operation<?>> common =
        List.of(get("k"), mget(List.of("k"), false), set("k", ByteString.EMPTY));
    return new Operation<>(
        PING, Effect.READ, checked, null, r -> Batch.warmUp(common), Failure::raise);
  }

  Operation<byte[]> get(String key) {
    return get(key, false, r -> r.getFound() ? r.getValue().toByteArray() : null);
  }

  Operation<String> getString(String key) {
    return get(key, false, r -> r.getFound() ? r.getValue().toStringUtf8() : null);
  }

  Operation<KeyResult> getResult(String key, boolean partial) {
    return get(key, partial, r -> new KeyResult(r.getFound() ? r.getValue() : null, null));
  }

  Operation<ValueWithTtl> getWithTtl(String key) {
    return operation(call().setGet(getRequest(key).setWithTtl(true)), Effect.READ, Reply::getGet)
        .map(r -> r.getFound() ? withTtl(r.getValue(), r.hasTtl(), r.getTtl()) : null);
  }

  Operation<List<KeyResult>> mget(List<String> keys, boolean partial) {
    return mget(keys, MGetRequest.newBuilder().setAllowPartial(partial), KeyResult::new);
  }

  Operation<List<ValueWithTtl>> mgetWithTtl(List<String> keys) {
    return mget(keys, MGetRequest.newBuilder().setWithTtl(true),
        item -> item.getFound() ? withTtl(item.getValue(), item.hasTtl(), item.getTtl()) : null);
  }

  Operation<Void> set(String key, ByteString value) {
    return set(key, value, new SetOptions()).map(applied -> null);
  }

  Operation<Boolean> set(String key, ByteString value, SetOptions options) {
    var request = requireNonNull(options, "options").template.toBuilder();
    request.setKey(key(key)).setValue(value).setIdempotent(settings.idempotent);
    return operation(call().setSet(request), write(), r -> r.getSet().getApplied());
  }

  Operation<Void> mset(Map<String, byte[]> values, Duration ttl) {
    var request = MSetRequest.newBuilder().setIdempotent(settings.idempotent);
    var expiry = ttl == null ? null : Arguments.ttl("ttl", ttl);
    requireNonNull(values, "values").forEach((key, value) -> {
      var entry = request.addEntriesBuilder();
      entry.setKey(key(key)).setValue(Arguments.bytes("value", value));
      if (expiry != null) {
        entry.setTtl(expiry);
      }
    });
    return operation(call().setMset(request), write(), r -> null);
  }

  Operation<Integer> delete(Collection<String> keys) {
    var request = DeleteRequest.newBuilder().addAllKeys(keys(keys));
    request.setIdempotent(settings.idempotent);
    return operation(call().setDelete(request), write(), r -> r.getDelete().getDeleted());
  }

  Operation<Boolean> expire(String key, Duration ttl) {
    var request = ExpireRequest.newBuilder().setKey(key(key)).setIdempotent(settings.idempotent);
    if (ttl == null) {
      request.setPersist(true);
    } else {
      request.setTtl(Arguments.ttl("ttl", ttl));
    }
    return operation(call().setExpire(request), write(), r -> r.getExpire().getFound());
  }

  Operation<Long> increment(String key, long delta, Duration ttl) {
    var request = IncrementRequest.newBuilder().setKey(key(key)).setDelta(delta);
    if (ttl != null) {
      request.setTtl(Arguments.ttl("ttl", ttl));
    }
    return operation(call().setIncrement(request), Effect.WRITE, r -> r.getIncrement().getValue());
  }

  Operation<Value> eval(Script script, List<String> keys, Object[] args) {
    var request = requireNonNull(script, "script").template.toBuilder().addAllKeys(keys(keys));
    request.setIdempotent(settings.idempotent);
    for (Object arg : requireNonNull(args, "args")) {
      request.addArgs(Arguments.word("args", arg));
    }
    Effect effect = request.getReadOnly() ? Effect.READ : write();
    return operation(call().setEval(request), effect, r -> r.getEval().getResult());
  }

  /** It counts as a write, because only the server knows what the commands do. */
  Operation<List<Result>> execute(List<Command> commands, boolean atomic) {
    var request = ExecuteRequest.newBuilder().setAtomic(atomic);
    request.setIdempotent(settings.idempotent).setConsistency(settings.consistency);
    requireNonNull(commands, "commands").forEach(command -> request.addCommands(command.message));
    int count = request.getCommandsCount();
    return operation(call().setExecute(request), write(),
        r -> exactly(count, r.getExecute().getResultsList()).stream().map(Result::new).toList());
  }

  Operation<Value> execute(Command command) {
    return execute(List.of(requireNonNull(command, "command")), false)
        .map(results -> results.get(0).value());
  }

  Operation<ScanResponse> scan(String prefix, ByteString cursor) {
    var request = ScanRequest.newBuilder().setCursor(cursor);
    request.setPrefix(settings.keys.encode("prefix", prefix));
    return operation(call().setScan(request), Effect.READ, Reply::getScan);
  }

  /** One page. Once earlier pages have deleted keys, no error may say that nothing ran. */
  Operation<DeletePrefixResponse> deletePrefix(String prefix, ByteString cursor, long deleted) {
    var request = DeletePrefixRequest.newBuilder().setCursor(cursor);
    request.setPrefix(settings.keys.encode("prefix", prefix));
    String note = deleted + " keys were deleted, and others may remain: ";
    Call.Builder call = call().setDeletePrefix(request);
    return operation(call, Effect.IDEMPOTENT_WRITE, Reply::getDeletePrefix)
        .onFailure(failure -> deleted > 0 && failure.claimsNothingRan()
            ? failure.as(Code.UNKNOWN, Reason.OUTCOME_UNKNOWN, note).raise()
            : failure.raise());
  }

  /** It counts as a write, because its token must be sent only once. */
  Operation<List<LeaseItem>> mgetOrLease(List<ByteString> keys, ByteString token, boolean noWait) {
    var request = MGetOrLeaseRequest.newBuilder().addAllKeys(keys).setLease(token);
    request.setLeaseTtl(Arguments.toProto(settings.leaseTtl)).setNoWait(noWait);
    return operation(
        call().setMgetOrLease(request), Effect.WRITE, r -> r.getMgetOrLease().getItemsList());
  }

  Operation<UpdateLeasesResponse> updateLeases(UpdateLeasesRequest.Builder request) {
    return awaitedByOthers(call().setUpdateLeases(request), Reply::getUpdateLeases);
  }

  /** It is idempotent, because the first send to arrive creates the key. */
  Operation<Void> storeUnleased(Entry entry) {
    var request = SetRequest.newBuilder().setKey(entry.getKey()).setValue(entry.getValue());
    if (entry.hasTtl()) {
      request.setTtl(entry.getTtl());
    }
    return awaitedByOthers(call().setSet(request.setIfAbsent(true).setIdempotent(true)), r -> null);
  }

  ByteString key(String key) {
    return settings.keys.encode("key", key);
  }

  private static Call.Builder call() {
    return Call.newBuilder();
  }

  private <T> Operation<T> operation(Call.Builder call, Effect effect, Function<Reply, T> result) {
    return new Operation<>(call.build(), effect, settings.timeout, null, result, Failure::raise);
  }

  private <T> Operation<T> get(String key, boolean failFast, Function<GetResponse, T> result) {
    Call request = call().setGet(getRequest(key)).build();
    var tracking = settings.tracks() ? new Tracking(settings.keys.toBinary(key), failFast) : null;
    return new Operation<>(request, Effect.READ, settings.timeout, tracking,
        r -> result.apply(r.getGet()), Failure::raise);
  }

  private GetRequest.Builder getRequest(String key) {
    return GetRequest.newBuilder().setKey(key(key)).setConsistency(settings.consistency);
  }

  private <T> Operation<List<T>> mget(
      List<String> keys, MGetRequest.Builder request, Function<Item, T> convert) {
    int count = request.addAllKeys(keys(keys)).getKeysCount();
    request.setConsistency(settings.consistency);
    return operation(call().setMget(request), Effect.READ, r -> {
      List<T> values = new ArrayList<>(count);
      exactly(count, r.getMget().getItemsList()).forEach(item -> values.add(convert.apply(item)));
      return values;
    });
  }

  private static ValueWithTtl withTtl(
      ByteString value, boolean expires, com.google.protobuf.Duration ttl) {
    Duration left = Arguments.fromProto(ttl);
    return new ValueWithTtl(value.toByteArray(), expires ? Optional.of(left) : Optional.empty());
  }

  private Effect write() {
    return settings.idempotent ? Effect.IDEMPOTENT_WRITE : Effect.WRITE;
  }

  /** Other callers wait for a load to end, so a short timeout of the client does not apply. */
  private <T> Operation<T> awaitedByOthers(Call.Builder call, Function<Reply, T> result) {
    return operation(call, Effect.IDEMPOTENT_WRITE, result)
        .withTimeout(Collections.max(List.of(settings.timeout, Duration.ofSeconds(3))));
  }

  private List<ByteString> keys(Collection<String> keys) {
    return requireNonNull(keys, "keys").stream().map(this::key).toList();
  }

  private static <E> List<E> exactly(int count, List<E> items) {
    if (items.size() != count) {
      String message = "the reply has " + items.size() + " items instead of " + count;
      throw new SlotgateException(new Failure(Code.INTERNAL, message));
    }
    return items;
  }
}
