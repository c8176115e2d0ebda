package io.slotgate;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;
import io.slotgate.cache.v1.Value;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.regex.Pattern;

/**
 * The reply to a command or a script. Each {@code as} method throws {@link IllegalStateException}
 * for a reply of another kind, where the getters of {@link Value} would return zero or an empty
 * string. For nil, as for a missing key or field, those that return an object return null.
 */
public final class Reply {
  private static final Pattern DECIMAL =
      Pattern.compile("[+-]?(\\d+(\\.\\d*)?|\\.\\d+)([eE][+-]?\\d+)?");

  private final Value value;

  private Reply(Value value) {
    this.value = value;
  }

  /** Wraps a value of the contract, such as the result of {@link Client#eval}. */
  public static Reply of(Value value) {
    return new Reply(requireNonNull(value, "value"));
  }

  /** Returns the contract's message. */
  public Value value() {
    return value;
  }

  /** Reports whether the reply is nil. */
  public boolean isNil() {
    return value.getKindCase() == Value.KindCase.KIND_NOT_SET;
  }

  /** Returns a string or a status. */
  public byte[] asBytes() {
    return isNil() ? null : string().toByteArray();
  }

  /** Returns a string or a status as text. */
  public String asString() {
    return isNil() ? null : string().toStringUtf8();
  }

  /** Returns an integer, or a string that holds one, which is how Redis stores a counter. */
  public long asLong() {
    try {
      return value.hasInteger() ? value.getInteger() : Long.parseLong(decimal("an integer"));
    } catch (NumberFormatException e) {
      throw isNot("an integer");
    }
  }

  /** Returns a number, an integer, or a string that holds either. */
  public double asDouble() {
    return switch (value.getKindCase()) {
      case NUMBER -> value.getNumber();
      case INTEGER -> value.getInteger();
      default -> switch (value.getData().toStringUtf8()) {
        case "inf", "+inf" -> Double.POSITIVE_INFINITY;
        case "-inf" -> Double.NEGATIVE_INFINITY;
        default -> Double.parseDouble(decimal("a number"));
      };
    };
  }

  /** Returns a boolean, or the integer 0 or 1, with which most commands say no or yes. */
  public boolean asBoolean() {
    if (value.hasBoolean()) {
      return value.getBoolean();
    } else if (value.hasInteger() && (value.getInteger() == 0 || value.getInteger() == 1)) {
      return value.getInteger() == 1;
    }
    throw isNot("a boolean");
  }

  /** Returns the elements of a list or a set. */
  public List<Reply> asList() {
    if (isNil()) {
      return null;
    } else if (!value.hasList()) {
      throw isNot("a list");
    }
    return value.getList().getValuesList().stream().map(Reply::new).toList();
  }

  /** Returns a map whose keys are text, such as the reply to HGETALL, in the order of the reply. */
  public Map<String, Reply> asMap() {
    if (isNil()) {
      return null;
    } else if (!value.hasPairs()) {
      throw isNot("a map");
    }
    List<Value> pairs = value.getPairs().getValuesList();
    Map<String, Reply> map = new LinkedHashMap<>();
    for (int i = 0; i + 1 < pairs.size(); i += 2) {
      ByteString key = new Reply(pairs.get(i)).string();
      if (!key.isValidUtf8()) { // Two such keys could become the same text.
        throw isNot("a map whose keys are text");
      }
      map.put(key.toStringUtf8(), new Reply(pairs.get(i + 1)));
    }
    return map;
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof Reply reply && value.equals(reply.value);
  }

  @Override
  public int hashCode() {
    return value.hashCode();
  }

  @Override
  public String toString() {
    return isNil() ? "nil" : value.toString().strip();
  }

  private ByteString string() {
    return switch (value.getKindCase()) {
      case DATA -> value.getData();
      case STATUS -> value.getStatusBytes();
      default -> throw isNot("a string");
    };
  }

  /** Java's parsers alone would also take text such as "1d" and the digits of other scripts. */
  private String decimal(String wanted) {
    String text = value.getData().toStringUtf8();
    if (!DECIMAL.matcher(text).matches()) {
      throw isNot(wanted);
    }
    return text;
  }

  /** It names the reply's kind and not its content, which may be private. */
  private IllegalStateException isNot(String wanted) {
    String kind = isNil() ? "nil" : value.getKindCase().name().toLowerCase(Locale.ROOT);
    return new IllegalStateException("expected " + wanted + ", and got the kind " + kind);
  }
}
