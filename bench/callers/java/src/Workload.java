import java.util.Arrays;
import java.util.Map;
import java.util.stream.IntStream;

/** What each caller of the benchmark does, again and again. */
interface Workload {
  int KEY_COUNT = 100_000;

  /** Makes the calls that are timed together, and checks their values. */
  void request();

  /** Makes any call that follows a request and is not timed, and reports whether there was one. */
  default boolean afterRequest() {
    return false;
  }

  default void warmUp() {
    request();
  }

  /** Returns its figures for a round of that many requests. */
  Map<String, Object> endRound(long requests);

  static String[] keys(String prefix) {
    return IntStream.range(1_000_000, 1_000_000 + KEY_COUNT)
        .mapToObj(i -> prefix + Integer.toString(i).substring(1))
        .toArray(String[]::new);
  }

  /** Throws unless value has that length, and begins with key that many times. */
  static void check(String key, byte[] value, int repeats, int length) {
    int size = key.length();
    boolean right = value != null && value.length == length
        && Arrays.equals(value, size, size * repeats, value, 0, size * (repeats - 1));
    for (int i = 0; right && i < size; i++) {
      right = value[i] == key.charAt(i);
    }
    if (!right) {
      throw new IllegalStateException("wrong value for " + key);
    }
  }
}
