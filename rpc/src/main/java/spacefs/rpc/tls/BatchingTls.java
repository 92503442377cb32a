package spacefs.rpc.tls;

import io.grpc.netty.shaded.io.netty.buffer.ByteBufAllocator;
import io.grpc.netty.shaded.io.netty.handler.ssl.ApplicationProtocolNegotiator;
import io.grpc.netty.shaded.io.netty.handler.ssl.SslContext;
import java.util.List;
import javax.net.ssl.SSLEngine;
import javax.net.ssl.SSLSessionContext;

/**
 * Gives gRPC the engines that Netty makes for its own handlers. Those decrypt all that a socket
 * read brought into one buffer. The ones that gRPC asks for behave like the JDK's, and send each
 * record of 16 KiB up through HTTP/2 by itself.
 */
public final class BatchingTls extends SslContext {
  private final SslContext tls;

  public BatchingTls(SslContext tls) {
    this.tls = tls;
  }

  @Override
  public SSLEngine newEngine(ByteBufAllocator buffers) {
    return tls.newHandler(buffers).engine();
  }

  @Override
  public SSLEngine newEngine(ByteBufAllocator buffers, String host, int port) {
    return tls.newHandler(buffers, host, port).engine();
  }

  @Override
  public boolean isClient() {
    return tls.isClient();
  }

  @Override
  public List<String> cipherSuites() {
    return tls.cipherSuites();
  }

  @Override
  @SuppressWarnings("deprecation") // gRPC checks it.
  public ApplicationProtocolNegotiator applicationProtocolNegotiator() {
    return tls.applicationProtocolNegotiator();
  }

  @Override
  public SSLSessionContext sessionContext() {
    return tls.sessionContext();
  }
}
