package io.slotgate;

import com.google.protobuf.Message;
import io.slotgate.PendingCall.Fate;
import java.util.Collection;

/** One gRPC call to a server, which carries attempts at one or many calls. */
interface Exchange {
  /** Returns the calls that await a reply. */
  Collection<PendingCall<?>> calls();

  /** Stops waiting for the reply to call, and returns what became of the attempt. */
  Fate abandon(PendingCall<?> call);

  /** Receives what happens on exchanges. */
  interface Listener {
    void onResponse(PendingCall<?> call, Message response);

    void onFailure(PendingCall<?> call, Failure failure, Fate fate);

    /** A stream can take another message, or has ended so that a new one can be opened. */
    void onReady();

    /** The server is draining, or the connection to it has failed. */
    void onUnavailable(Server server, Failure failure);
  }
}
