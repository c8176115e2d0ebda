package io.slotgate;

import com.google.protobuf.ByteString;
import io.slotgate.cache.v1.Call;
import io.slotgate.cache.v1.Entry;
import java.util.List;

/** Says which keys a write may change. */
final class WrittenKeys {
  private WrittenKeys() {}

  static boolean areUnknown(Call write) {
    return write.hasDeletePrefix();
  }

  /** Only the server knows which words of a command are keys, so all of them count. */
  static List<ByteString> of(Call write) {
    return switch (write.getRequestCase()) {
      case SET -> List.of(write.getSet().getKey());
      case MSET -> keysOf(write.getMset().getEntriesList());
      case DELETE -> write.getDelete().getKeysList();
      case EXPIRE -> List.of(write.getExpire().getKey());
      case INCREMENT -> List.of(write.getIncrement().getKey());
      case EVAL -> write.getEval().getKeysList();
      case EXECUTE -> write.getExecute().getCommandsList().stream()
          .flatMap(command -> command.getWordsList().stream())
          .toList();
      case UPDATE_LEASES -> keysOf(write.getUpdateLeases().getFillList());
      default -> List.of();
    };
  }

  private static List<ByteString> keysOf(List<Entry> entries) {
    return entries.stream().map(Entry::getKey).toList();
  }
}
