package io.slotgate;

import com.google.protobuf.ByteString;
import io.slotgate.cache.v1.CacheServiceGrpc;
import io.slotgate.cache.v1.GetResponse;
import io.slotgate.cache.v1.Item;
import io.slotgate.cache.v1.MGetResponse;
import io.slotgate.cache.v1.MultiplexResponse;
import io.slotgate.cache.v1.Reply;
import io.slotgate.cache.v1.SetResponse;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

/**
 * Encodes the most common calls and decodes their replies, so that the JVM has loaded that code
 * before a call with a short timeout needs it. Nothing is sent.
 */
final class WarmUp {
  private WarmUp() {}

  static void run(Operations operations) {
    SetOptions expiry = new SetOptions().ttl(Duration.ofMinutes(1));
    List<Call<?>> calls = new ArrayList<>();
    for (Operation<?> operation :
        List.of(
            operations.get("key"),
            operations.mget(List.of("key")),
            operations.set("key", ByteString.EMPTY, expiry))) {
      calls.add(new Call<>(operation, null, call -> {}));
    }
    Batch.encode(calls, true, System.nanoTime(), call -> 1).toByteArray();

    var items = MGetResponse.newBuilder().addItems(Item.getDefaultInstance());
    var response = MultiplexResponse.newBuilder().addHitIds(1).addHitValues(ByteString.EMPTY);
    response.addReplies(Reply.newBuilder().setGet(GetResponse.newBuilder()));
    response.addReplies(Reply.newBuilder().setMget(items));
    response.addReplies(Reply.newBuilder().setSet(SetResponse.newBuilder()));
    CacheServiceGrpc.getMultiplexMethod().parseResponse(response.build().toByteString().newInput());
  }
}
