package io.slotgate;

import com.google.protobuf.Message;
import io.grpc.MethodDescriptor;
import io.slotgate.cache.v1.CacheServiceGrpc;
import io.slotgate.cache.v1.Call;
import io.slotgate.cache.v1.DeleteRequest;
import io.slotgate.cache.v1.EvalRequest;
import io.slotgate.cache.v1.ExecuteRequest;
import io.slotgate.cache.v1.ExpireRequest;
import io.slotgate.cache.v1.GetRequest;
import io.slotgate.cache.v1.IncrementRequest;
import io.slotgate.cache.v1.MGetRequest;
import io.slotgate.cache.v1.MSetRequest;
import io.slotgate.cache.v1.Reply;
import io.slotgate.cache.v1.SetRequest;
import java.util.function.BiConsumer;
import java.util.function.Function;

/** The RPCs of the contract, and how each travels inside Multiplex, if it does. */
enum Rpc {
  GET(CacheServiceGrpc.getGetMethod(), (c, m) -> c.setGet((GetRequest) m), Reply::getGet),
  SET(CacheServiceGrpc.getSetMethod(), (c, m) -> c.setSet((SetRequest) m), Reply::getSet),
  MGET(CacheServiceGrpc.getMGetMethod(), (c, m) -> c.setMget((MGetRequest) m), Reply::getMget),
  MSET(CacheServiceGrpc.getMSetMethod(), (c, m) -> c.setMset((MSetRequest) m), Reply::getMset),
  EVAL(CacheServiceGrpc.getEvalMethod(), (c, m) -> c.setEval((EvalRequest) m), Reply::getEval),
  DELETE(
      CacheServiceGrpc.getDeleteMethod(),
      (c, m) -> c.setDelete((DeleteRequest) m),
      Reply::getDelete),
  EXPIRE(
      CacheServiceGrpc.getExpireMethod(),
      (c, m) -> c.setExpire((ExpireRequest) m),
      Reply::getExpire),
  INCREMENT(
      CacheServiceGrpc.getIncrementMethod(),
      (c, m) -> c.setIncrement((IncrementRequest) m),
      Reply::getIncrement),
  EXECUTE(
      CacheServiceGrpc.getExecuteMethod(),
      (c, m) -> c.setExecute((ExecuteRequest) m),
      Reply::getExecute),
  GET_OR_LEASE(CacheServiceGrpc.getGetOrLeaseMethod(), null, null),
  RELEASE_LEASE(CacheServiceGrpc.getReleaseLeaseMethod(), null, null),
  SCAN(CacheServiceGrpc.getScanMethod(), null, null),
  DELETE_PREFIX(CacheServiceGrpc.getDeletePrefixMethod(), null, null);

  /** The unary method, declared as a stream: gRPC says only of streams when they are ready. */
  final MethodDescriptor<Message, Message> method;

  private final BiConsumer<Call.Builder, Message> setRequest;
  private final Function<Reply, Message> getResponse;

  @SuppressWarnings("unchecked") // Operations gives each RPC its own type of request.
  Rpc(
      MethodDescriptor<? extends Message, ? extends Message> unary,
      BiConsumer<Call.Builder, Message> setRequest,
      Function<Reply, Message> getResponse) {
    this.method =
        (MethodDescriptor<Message, Message>)
            unary.toBuilder().setType(MethodDescriptor.MethodType.BIDI_STREAMING).build();
    this.setRequest = setRequest;
    this.getResponse = getResponse;
  }

  boolean isMultiplexed() {
    return setRequest != null;
  }

  Call.Builder toCall(Message request) {
    Call.Builder call = Call.newBuilder();
    setRequest.accept(call, request);
    return call;
  }

  /** Returns the response in reply, or null if it holds none for this RPC. */
  Message responseIn(Reply reply) {
    return reply.getResponseCase().name().equals(name()) ? getResponse.apply(reply) : null;
  }
}
