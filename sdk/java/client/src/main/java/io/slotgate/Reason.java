package io.slotgate;

/** Why a call failed. These are the reasons of the contract, without {@code REASON_}. */
public enum Reason {
  /** No reason was given, as when no server can be reached. See {@link SlotgateException#code}. */
  UNSPECIFIED,
  /** The request is invalid. The message names the field. */
  BAD_REQUEST,
  /** The keys of a script, a command or a transaction are in different slots. */
  CROSS_SLOT,
  /** A request or reply is past a size limit. If it was the reply, the command ran. */
  TOO_LARGE,
  /** Refused for load or quota, by the server or by this client. Nothing ran. */
  OVERLOADED,
  /** The slot's node did not answer. No write took effect. */
  NODE_UNREACHABLE,
  /** The cluster does not serve the slot now. Nothing ran. */
  CLUSTER_DOWN,
  /** Redirects did not settle. Nothing ran. */
  SLOT_UNSTABLE,
  /** The write was sent and may or may not have taken effect. */
  OUTCOME_UNKNOWN,
  /** The key holds another type, or no usable integer. */
  WRONG_TYPE,
  /** The script failed. Its earlier writes stand. */
  SCRIPT_ERROR,
  /** The node is at its memory limit. */
  CLUSTER_FULL,
  /** The node refused for another reason, given in the message. */
  CLUSTER_REFUSED,
  /** The caller presented no valid credential. */
  UNAUTHENTICATED,
  /** The caller may not use this key or method. */
  FORBIDDEN,
  /** Time ran out while another caller held the key's lease. */
  FILL_PENDING,
  /** The server is shutting down, and no other took the call. Nothing ran. */
  DRAINING,
  /** The node rejected a command, as for a syntax error. */
  COMMAND_ERROR;

  /** Returns UNSPECIFIED for a name that only a newer server knows. */
  static Reason named(String name) {
    for (Reason reason : values()) {
      if (name.equals(reason.name()) || name.equals("REASON_" + reason)) {
        return reason;
      }
    }
    return UNSPECIFIED;
  }
}
