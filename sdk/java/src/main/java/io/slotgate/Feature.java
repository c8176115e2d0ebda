package io.slotgate;

import io.slotgate.cache.v1.Call;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;

/** An optional part of Multiplex. A server lists those that it has in a response header. */
enum Feature {
  PACKED_GETS("packed-gets"),
  EXECUTE("execute"),
  ALL_CALLS("all-calls"),
  CANCEL("cancel");

  private final String headerName;

  Feature(String headerName) {
    this.headerName = headerName;
  }

  static Set<Feature> parse(String header) {
    List<String> names = List.of(header.strip().split("\\s*,\\s*"));
    Set<Feature> listed = EnumSet.allOf(Feature.class);
    listed.removeIf(feature -> !names.contains(feature.headerName));
    return listed;
  }

  /** Reports whether a server that lists these features can be sent the request. */
  static boolean allow(Set<Feature> listed, Call request) {
    return switch (request.getRequestCase()) {
      case EXECUTE -> listed.contains(EXECUTE);
      case GET_OR_LEASE, RELEASE_LEASE, SCAN, DELETE_PREFIX -> listed.contains(ALL_CALLS);
      // An older server would ignore with_ttl.
      case MGET -> !request.getMget().getWithTtl() || listed.contains(ALL_CALLS);
      default -> true;
    };
  }
}
