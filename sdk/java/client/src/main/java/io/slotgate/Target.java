package io.slotgate;

import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.SocketAddress;
import java.net.UnixDomainSocketAddress;
import java.net.UnknownHostException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** One part of a client's target: a host and port, or a Unix socket. */
record Target(String authority, SocketAddress unresolved) {
  private static final Pattern UNIX = Pattern.compile("unix:(?!.*\\?.*=)(?://)?+(/.+)");
  private static final Pattern HOST_PORT =
      Pattern.compile("(?:dns:///)?(([\\w.-]+|\\[[\\p{XDigit}:.]+(?:%\\w+)?]):(\\d{1,5}))");

  /** The address of one server. TLS checks its certificate against the host in authority. */
  record Endpoint(String authority, SocketAddress address) {
    @Override
    public String toString() {
      return address instanceof InetSocketAddress inet
          ? "server " + inet.getAddress().getHostAddress() + ":" + inet.getPort()
          : "server " + address;
    }
  }

  static List<Target> parse(String text) {
    Matcher unix = UNIX.matcher(text.strip());
    if (unix.matches()) {
      return List.of(new Target("localhost", UnixDomainSocketAddress.of(unix.group(1))));
    }
    List<Target> targets = new ArrayList<>();
    for (String part : text.split(",", -1)) {
      Matcher match = HOST_PORT.matcher(part.strip());
      int port = match.matches() ? Integer.parseInt(match.group(3)) : 0;
      if (port < 1 || port > 65535) {
        // The text is not quoted, since a Redis URL may hold a password.
        throw new IllegalArgumentException(
            "target: want HOST:PORT, several separated by commas, or unix:///PATH");
      }
      SocketAddress address = InetSocketAddress.createUnresolved(match.group(2), port);
      targets.add(new Target(match.group(1), address));
    }
    return targets;
  }

  /** Looks the host up. This blocks. */
  List<Endpoint> resolve() throws UnknownHostException {
    if (!(unresolved instanceof InetSocketAddress name)) {
      return List.of(new Endpoint(authority, unresolved));
    }
    return Arrays.stream(InetAddress.getAllByName(name.getHostString()))
        .map(address -> new Endpoint(authority, new InetSocketAddress(address, name.getPort())))
        .toList();
  }
}
