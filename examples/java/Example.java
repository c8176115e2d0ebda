import static com.google.protobuf.ByteString.copyFromUtf8;
import static java.util.concurrent.TimeUnit.SECONDS;
import static java.util.stream.Collectors.joining;

import com.google.gson.Gson;
import com.google.gson.reflect.TypeToken;
import com.google.protobuf.Duration;
import com.google.protobuf.InvalidProtocolBufferException;
import details.ErrorInfo;
import details.Status;
import io.grpc.ManagedChannel;
import io.grpc.ManagedChannelBuilder;
import io.grpc.Metadata;
import io.grpc.StatusRuntimeException;
import io.slotgate.cache.v1.CacheServiceGrpc;
import io.slotgate.cache.v1.CacheServiceGrpc.CacheServiceBlockingStub;
import io.slotgate.cache.v1.EvalRequest;
import io.slotgate.cache.v1.MGetRequest;
import io.slotgate.cache.v1.SetRequest;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;

/** Calls slotgate through generated stubs. Its argument is the path of service-config.json. */
public final class Example {
  private static final Metadata.Key<byte[]> DETAILS =
      Metadata.Key.of("grpc-status-details-bin", Metadata.BINARY_BYTE_MARSHALLER);

  public static void main(String[] args) throws IOException {
    Map<String, ?> serviceConfig =
        new Gson().fromJson(Files.readString(Path.of(args[0])), new TypeToken<Map<String, ?>>() {}.getType());
    ManagedChannel channel =
        ManagedChannelBuilder.forTarget(System.getenv().getOrDefault("SLOTGATE_SERVER", "127.0.0.1:50051"))
            .usePlaintext()
            .defaultServiceConfig(serviceConfig)
            .enableRetry()
            .maxInboundMessageSize(64 << 20)
            .build();
    try {
      // The deadline starts now and covers every call on this stub: make one per unit of work.
      run(CacheServiceGrpc.newBlockingStub(channel).withDeadlineAfter(20, SECONDS));
    } finally {
      channel.shutdownNow();
    }
  }

  private static void run(CacheServiceBlockingStub cache) throws IOException {
    var set = SetRequest.newBuilder().setTtl(Duration.newBuilder().setSeconds(60));
    cache.set(set.setKey(copyFromUtf8("java:a")).setValue(copyFromUtf8("hello")).build());
    cache.set(set.setKey(copyFromUtf8("java:b")).setValue(copyFromUtf8("world")).build());

    // The keys are in different slots.
    var mget = MGetRequest.newBuilder();
    Stream.of("java:a", "java:b", "java:c").forEach(key -> mget.addKeys(copyFromUtf8(key)));
    String values =
        cache.mGet(mget.build()).getItemsList().stream()
            .map(item -> item.getFound() ? item.getValue().toStringUtf8() : "(miss)")
            .collect(joining(", "));
    System.out.println("mget: " + values);

    var append =
        EvalRequest.newBuilder()
            .setScript("return redis.call('APPEND', KEYS[1], ARGV[1])")
            .addKeys(copyFromUtf8("java:a"))
            .addArgs(copyFromUtf8("!"));
    System.out.println("eval: " + cache.eval(append.build()).getResult().getInteger());

    // A script's keys must share a slot, and these do not.
    try {
      cache.eval(append.addKeys(copyFromUtf8("java:b")).build());
    } catch (StatusRuntimeException error) {
      System.out.println("error: " + reason(error).orElseThrow(() -> error));
    }
  }

  /** Returns the reason that the server gave for a failed call. */
  private static Optional<String> reason(StatusRuntimeException error) throws InvalidProtocolBufferException {
    Metadata trailers = error.getTrailers();
    if (trailers != null && trailers.containsKey(DETAILS)) {
      for (var detail : Status.parseFrom(trailers.get(DETAILS)).getDetailsList()) {
        if (detail.getTypeUrl().endsWith("/google.rpc.ErrorInfo")) {
          return Optional.of(ErrorInfo.parseFrom(detail.getValue()).getReason());
        }
      }
    }
    return Optional.empty();
  }
}
