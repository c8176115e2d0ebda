package io.slotgate;

import com.google.protobuf.ByteString;
import io.slotgate.cache.v1.ScanResponse;
import java.util.Collections;
import java.util.Iterator;
import java.util.NoSuchElementException;
import java.util.function.Function;

/** The keys of a scan. If reading a page fails, the next use of the iterator asks for it again. */
final class ScanIterator implements Iterator<String> {
  private final Function<ByteString, ScanResponse> readPage;
  private final KeyEncoding encoding;
  private Iterator<ByteString> keys = Collections.emptyIterator();
  private ByteString cursor = ByteString.EMPTY;
  private boolean onLastPage;

  ScanIterator(Function<ByteString, ScanResponse> readPage, KeyEncoding encoding) {
    this.readPage = readPage;
    this.encoding = encoding;
  }

  @Override
  public boolean hasNext() {
    while (!keys.hasNext() && !onLastPage) {
      ScanResponse page = readPage.apply(cursor);
      keys = page.getKeysList().iterator();
      cursor = page.getCursor();
      onLastPage = cursor.isEmpty();
    }
    return keys.hasNext();
  }

  @Override
  public String next() {
    if (!hasNext()) {
      throw new NoSuchElementException();
    }
    return encoding.decode(keys.next());
  }
}
