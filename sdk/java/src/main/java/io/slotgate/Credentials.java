package io.slotgate;

import io.grpc.ChannelCredentials;
import java.util.function.Supplier;

/** What a client presents to servers. Both parts are asked again for each stream. */
record Credentials(Token token, Supplier<ChannelCredentials> tls) {}
