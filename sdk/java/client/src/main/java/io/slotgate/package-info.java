/**
 * Calls slotgate servers from Java. Start with {@link io.slotgate.Client}.
 *
 * <p>Inside, {@code Operations} turns arguments into requests on the caller's thread, and {@code
 * Transport} passes each {@code Call} to the client's {@code Loop}. All the rest runs there, so it
 * needs no locks: a {@code Dispatcher} gives the calls of its {@code Queue} to a {@code Stream},
 * which its {@code Connector} has opened to one of the {@code Servers}.
 */
package io.slotgate;
