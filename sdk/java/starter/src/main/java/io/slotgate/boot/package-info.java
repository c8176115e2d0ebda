/** Spring Boot's configuration of a slotgate client, and of Redis caches that use it. */
package io.slotgate.boot;
