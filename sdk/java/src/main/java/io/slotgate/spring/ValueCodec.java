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
      return value == null ? NULL : serializer.serializeToByteArray(value);
    } catch (IOException e) {
      throw new UncheckedIOException("cannot serialize a " + value.getClass().getName(), e);
    }
  }

  Object decode(byte[] bytes) {
    try {
      return Arrays.equals(bytes, NULL) ? null : deserializer.deserializeFromByteArray(bytes);
    } catch (IOException e) {
      throw new UncheckedIOException("cannot deserialize a cached value", e);
    }
  }
}
