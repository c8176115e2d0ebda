package io.slotgate;

import com.google.protobuf.ByteString;

/** A key that a fetch found missing. */
final class FetchKey {
  final String name; // as the caller spelled it
  final ByteString bytes;
  boolean done;
  ByteString value; // null if its loader left it out
  Failure outage; // set if it cannot be reached, and the client fails open
  int failedLoads; // of other callers, that this fetch has waited through
  SharedLoads.Load led; // null unless this fetch leads its load; guarded by SharedLoads

  FetchKey(String name, ByteString bytes) {
    this.name = name;
    this.bytes = bytes;
  }

  void resolve(ByteString result) {
    done = true;
    value = result;
  }

  void takeRead(KeyResult read) {
    outage = read.failure;
    if (read.found != null) {
      resolve(read.found);
    }
  }
}
