/**
 * Spring's caches in slotgate. {@link io.slotgate.spring.SlotgateCacheManager} needs {@code
 * spring-context} 6.2 or later. {@link io.slotgate.spring.SlotgateCacheWriter} and {@link
 * io.slotgate.spring.SlotgateRedisCacheManager} also need {@code spring-data-redis} 3.5 or later.
 */
package io.slotgate.spring;
