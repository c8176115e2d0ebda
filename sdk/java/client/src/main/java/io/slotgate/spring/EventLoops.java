package io.slotgate.spring;

import org.springframework.util.ClassUtils;
import reactor.core.scheduler.Schedulers;

/** Recognizes the threads that must not wait: those of Reactor and of Netty. */
final class EventLoops {
  private static final boolean HAS_REACTOR =
      ClassUtils.isPresent("reactor.core.scheduler.Schedulers", EventLoops.class.getClassLoader());

  /** It goes by the simple name, because many libraries have Netty under another package. */
  private static final ClassValue<Boolean> IS_NETTY_THREAD = new ClassValue<>() {
    @Override
    protected Boolean computeValue(Class<?> type) {
      return type.getName().endsWith(".FastThreadLocalThread")
          || type != Thread.class && get(type.getSuperclass());
    }
  };

  private EventLoops() {}

  static boolean includeThisThread() {
    return HAS_REACTOR && Schedulers.isInNonBlockingThread()
        || IS_NETTY_THREAD.get(Thread.currentThread().getClass());
  }
}
