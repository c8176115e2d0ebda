package shop;

import java.util.Scanner;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.cache.annotation.EnableCaching;

/** Answers each line of its input: "get eu 7", "set eu 7 9.99", "reset eu 7" or "reset-all". */
@SpringBootApplication
@EnableCaching
public class Shop {
  public static void main(String[] args) {
    try (var context = SpringApplication.run(Shop.class, args)) {
      Prices prices = context.getBean(Prices.class);
      for (Scanner input = new Scanner(System.in); input.hasNext(); ) {
        System.out.println("> " + answer(prices, input));
      }
    }
  }

  private static String answer(Prices prices, Scanner input) {
    switch (input.next()) {
      case "get" -> {
        return prices.get(input.next(), input.nextInt());
      }
      case "set" -> prices.set(input.next(), input.nextInt(), input.next());
      case "reset" -> prices.reset(input.next(), input.nextInt());
      case "reset-all" -> prices.resetAll();
      default -> {
        return "unknown command";
      }
    }
    return "ok";
  }
}
