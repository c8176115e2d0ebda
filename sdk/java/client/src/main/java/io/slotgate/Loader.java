package io.slotgate;

/**
 * Computes the value of a key that is not cached.
 *
 * @param <E> what it may throw, and so what {@link Client#fetch} throws
 */
@FunctionalInterface
public interface Loader<E extends Exception> {
  /** Returns the value, or null to store nothing. */
  byte[] load() throws E;
}
