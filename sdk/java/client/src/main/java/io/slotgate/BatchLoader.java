package io.slotgate;

import java.util.List;
import java.util.Map;

/**
 * Computes the values of keys that are not cached.
 *
 * @param <E> what it may throw, and so what {@link Client#fetchMany} throws
 */
@FunctionalInterface
public interface BatchLoader<E extends Exception> {
  /** Returns the values by key. Nothing is stored for a key that it leaves out or maps to null. */
  Map<String, byte[]> load(List<String> keys) throws E;
}
