package io.slotgate.spring;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Arrays;
import org.springframework.cache.support.NullValue;
import org.springframework.core.serializer.Deserializer;
import org.springframework.core.serializer.Serializer;
import org.springframework.util.SerializationUtils;

/** Turns cached objects into bytes and back. The serializers never see a null. */
record ValueCodec(Serializer<Object> serializer, Deserializer<Object> deserializer) {
  private static final byte[] NULL = SerializationUtils.serialize(NullValue.INSTANCE);

  byte[] encode(Object value) {
    try {
      return isNull(value) ? NULL : serializer.serializeToByteArray(value);
    } catch (IOException e) {
      throw new UncheckedIOException("cannot serialize a " + value.getClass().getName(), e);
    }
  }

  Object decode(byte[] bytes) {
    try {
      var value = Arrays.equals(bytes, NULL) ? null : deserializer.deserializeFromByteArray(bytes);
      return isNull(value) ? null : value;
    } catch (IOException e) {
      throw new UncheckedIOException("cannot deserialize a cached value", e);
    }
  }

  /** Spring's JSON serializers can write its marker for null, and read that as a new object. */
  static boolean isNull(Object value) {
    return value == null || value instanceof NullValue;
  }
}
