package io.slotgate.spring;

import static java.lang.Math.max;
import static java.lang.Math.min;

import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The keys that begin with prefix and, unless it is null, match filter. */
record KeyPattern(String prefix, Pattern filter) {
  /** One element of a Redis pattern: an escaped character, a class, or any other character. */
  private static final Pattern ELEMENT =
      Pattern.compile("\\\\(.)|\\[(\\^?)((?:\\\\.|[^]])*)]?|.", Pattern.DOTALL);

  /** One member of a class: a range, or a character that may be escaped. */
  private static final Pattern MEMBER = Pattern.compile("([^\\\\])-(.)|\\\\?(.)", Pattern.DOTALL);

  static KeyPattern startingWith(String prefix) {
    if (prefix.isEmpty()) {
      throw new IllegalStateException("a cache without a key prefix cannot be cleared, since that "
          + "would delete every key of the cluster: give it a prefix, or evict its keys");
    }
    return new KeyPattern(prefix, null);
  }

  /** Reads a pattern in the syntax of Redis's KEYS. */
  static KeyPattern parse(String glob) {
    String prefix = glob.split("[*?\\[\\\\]", 2)[0];
    if (glob.equals(prefix + "*")) {
      return startingWith(prefix);
    }
    StringBuilder regex = new StringBuilder();
    for (Matcher element = ELEMENT.matcher(glob); element.find(); ) {
      regex.append(toRegex(element));
    }
    return new KeyPattern(prefix, Pattern.compile(regex.toString(), Pattern.DOTALL));
  }

  private static String toRegex(Matcher element) {
    if (element.group(1) != null) {
      return literal(element.group(1).charAt(0));
    } else if (element.group(3) != null) {
      return (element.group(2).isEmpty() ? "(?=" : "(?!") + anyOf(element.group(3)) + ").";
    }
    return switch (element.group()) {
      case "*" -> ".*";
      case "?" -> ".";
      default -> literal(element.group().charAt(0));
    };
  }

  private static String anyOf(String members) {
    StringBuilder regex = new StringBuilder("(?!)"); // An empty class matches nothing.
    for (Matcher member = MEMBER.matcher(members); member.find(); ) {
      char one = member.group(member.group(3) == null ? 1 : 3).charAt(0);
      char other = member.group(3) == null ? member.group(2).charAt(0) : one;
      regex.append("|[%s-%s]".formatted(literal(min(one, other)), literal(max(one, other))));
    }
    return regex.toString();
  }

  private static String literal(int character) {
    return "\\x{" + Integer.toHexString(character) + "}";
  }
}
