/** A Spring {@code CacheManager}. It needs {@code spring-context} 6.2 or later. */
package io.slotgate.spring;
