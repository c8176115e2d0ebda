// A price service with a cache and a rate limit for each user.
import express from "express";
import { RateLimiterRedis, RateLimiterRes } from "rate-limiter-flexible";
import { createKeyv } from "@keyv/redis";
import { Cluster } from "ioredis";

const url = process.env.REDIS_URL;
const prices = createKeyv({ rootNodes: [{ url }] }, { namespace: "prices" });
const limiter = new RateLimiterRedis({ storeClient: new Cluster([url]), points: 10, duration: 600 });
prices.on("error", console.error);

const app = express();

app.use(express.json(), async (request, response, next) => {
  try {
    await limiter.consume(request.get("user") ?? request.ip);
  } catch (refusal) {
    if (refusal instanceof RateLimiterRes) return response.sendStatus(429);
    throw refusal;
  }
  next();
});

app.get("/prices/:id", async (request, response) => {
  const price = await prices.get(request.params.id);
  if (price === undefined) response.sendStatus(404);
  else response.json(price);
});

app.put("/prices/:id", async (request, response) => {
  await prices.set(request.params.id, request.body, 600_000);
  response.sendStatus(204);
});

app.delete("/prices/:id", async (request, response) => {
  await prices.delete(request.params.id);
  response.sendStatus(204);
});

const server = app.listen(process.env.PORT ?? 3000, "127.0.0.1", () => {
  console.log(`http://127.0.0.1:${server.address().port}`);
});
