package io.slotgate;

/**
 * How long a stream has owed a reply while nothing arrived. It is counted in checks, and not by the
 * clock, so that a process which was itself stopped does not blame the server.
 */
final class Silence {
  private static final int PING_CHECKS = 2;
  private static final int SILENT_CHECKS = 7;

  // An upload shows no progress until the server asks for more, so it is given more checks.
  private static final int UPLOAD_PER_CHECK = 16 << 10;
  private static final int MAX_UPLOAD_CHECKS = 15;

  private int quietChecks;
  private int uploadChecks;

  void countCheck(boolean quiet) {
    quietChecks = quiet ? quietChecks + 1 : 0;
  }

  void sent(int bytes) {
    uploadChecks = Math.max(uploadChecks, Math.min(bytes / UPLOAD_PER_CHECK, MAX_UPLOAD_CHECKS));
  }

  void heard(boolean allAnswered) {
    quietChecks = 0;
    if (allAnswered) {
      uploadChecks = 0;
    }
  }

  boolean needsPing() {
    return quietChecks >= PING_CHECKS;
  }

  boolean isSilent() {
    return quietChecks >= SILENT_CHECKS + uploadChecks;
  }
}
