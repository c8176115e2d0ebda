package shop;

import org.springframework.cache.annotation.CacheConfig;
import org.springframework.cache.annotation.CacheEvict;
import org.springframework.cache.annotation.CachePut;
import org.springframework.cache.annotation.Cacheable;
import org.springframework.stereotype.Service;

/** The price of each product in each region. */
@Service
@CacheConfig(cacheNames = "prices")
public class Prices {
  private static final String KEY = "new org.springframework.cache.interceptor.SimpleKey(#p0, #p1)";

  @Cacheable(sync = true)
  public String get(String region, int product) {
    return "list price";
  }

  @CachePut(key = KEY)
  public String set(String region, int product, String price) {
    return price;
  }

  @CacheEvict
  public void reset(String region, int product) {}

  @CacheEvict(allEntries = true)
  public void resetAll() {}
}
