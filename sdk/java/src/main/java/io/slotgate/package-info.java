/**
 * Calls slotgate servers from Java. Start with {@link io.slotgate.Client}.
 *
 * <p>Inside, {@code Operations} turns arguments into requests on the caller's thread. All the rest
 * runs on one event loop for each client, so it needs no locks: {@code Dispatcher} queues and
 * retries calls, {@code Balancer} chooses a {@code Server}, and a {@code BatchStream} or a {@code
 * UnaryExchange} carries them there. The loop never runs the application's code.
 */
package io.slotgate;
