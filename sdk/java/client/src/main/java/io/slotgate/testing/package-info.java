/** A real slotgate server for your tests, and a JUnit extension that gives clients of it. */
package io.slotgate.testing;
