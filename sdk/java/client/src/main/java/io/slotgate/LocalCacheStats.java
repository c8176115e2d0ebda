package io.slotgate;

/**
 * The figures of a client's local cache.
 *
 * @param hits how many keys were found in it
 * @param misses how many keys were looked for in it, and not found
 * @param bytes the size of its keys and values, and 160 bytes for each entry
 */
public record LocalCacheStats(long hits, long misses, long bytes) {}
