package io.slotgate.spring;

import static java.util.stream.Collectors.joining;

import java.util.Arrays;
import java.util.Collection;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.springframework.beans.DirectFieldAccessor;
import org.springframework.cache.interceptor.SimpleKey;
import org.springframework.util.ClassUtils;
import org.springframework.util.ObjectUtils;

/** Turns the names and keys of Spring caches into text that is the same in every process. */
final class CacheKeys {
  private CacheKeys() {}

  /**
   * Returns {@code NAME::}. The name is escaped so that no cache's prefix begins with another's,
   * and clearing one cannot reach the keys of the other.
   */
  static String prefix(String name) {
    return name.replace("%", "%25").replaceAll(":(?=:|\\z)", "%3A") + "::";
  }

  static String format(Object key) {
    if (key instanceof String || key instanceof Number) {
      return key.toString();
    } else if (key instanceof SimpleKey) {
      // Its own toString is the same for ("a, b", "c") and ("a", "b, c"), and it has no getter.
      return format(new DirectFieldAccessor(key).getPropertyValue("params"));
    } else if (key.getClass().isArray()) {
      return format(Arrays.asList(ObjectUtils.toObjectArray(key)));
    } else if (key instanceof Map<?, ?> map) {
      return format(map.entrySet());
    } else if (key instanceof Map.Entry<?, ?> entry) {
      return element(entry.getKey()) + "=" + element(entry.getValue());
    } else if (key instanceof Optional<?> optional) {
      return format(optional.stream().toList());
    } else if (key instanceof Collection<?> collection) {
      Stream<String> elements = collection.stream().map(CacheKeys::element);
      return (key instanceof Set ? elements.sorted() : elements).collect(joining(",", "[", "]"));
    } else if (ClassUtils.getMethod(key.getClass(), "toString").getDeclaringClass()
        == Object.class) {
      throw new IllegalArgumentException(
          key.getClass().getName() + " cannot be a cache key: it does not override toString");
    }
    return key.toString();
  }

  private static String element(Object element) {
    if (element == null || element instanceof Number) {
      return String.valueOf(element);
    }
    return '"' + format(element).replace("\\", "\\\\").replace("\"", "\\\"") + '"';
  }
}
