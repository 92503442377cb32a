package spacefs.rpc;

import java.io.IOException;
import java.net.Socket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.Principal;
import java.security.PrivateKey;
import java.security.cert.Certificate;
import java.security.cert.CertificateException;
import java.security.cert.X509Certificate;
import java.util.Optional;
import javax.net.ssl.SSLEngine;
import javax.net.ssl.SSLPeerUnverifiedException;
import javax.net.ssl.SSLSession;
import javax.net.ssl.X509ExtendedKeyManager;
import javax.net.ssl.X509ExtendedTrustManager;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.UserError;

/** Follows a key file as it changes, and answers TLS's questions from it. */
final class KeyRing extends X509ExtendedKeyManager {
  private static final Logger log = LoggerFactory.getLogger(KeyRing.class);

  private final Path file;
  private ClusterKey key;
  private Object stamp;

  KeyRing(Path file) {
    this.file = file;
    this.stamp = stamp();
    this.key = ClusterKey.load(file);
  }

  boolean trusts(SSLSession session) {
    try {
      return trusts(session.getPeerCertificates());
    } catch (SSLPeerUnverifiedException e) {
      return false;
    }
  }

  private boolean trusts(Certificate[] chain) {
    return chain.length > 0 && key().trusts(chain[0]);
  }

  /** A file that is missing or half copied leaves the last good key in force. */
  private synchronized ClusterKey key() {
    Object now = stamp();
    if (!now.equals(stamp)) {
      stamp = now;
      try {
        key = ClusterKey.load(file);
        log.info("The key file changed; the current key is {}", key.fingerprint());
      } catch (UserError e) {
        log.warn("Keeping the old key: {}", e.getMessage());
      }
    }
    return key;
  }

  private Object stamp() {
    try {
      return Files.readAttributes(file, "unix:ino,size,ctime");
    } catch (IOException e) {
      return "unreadable";
    }
  }

  private Optional<Identity> named(String alias) {
    return key().identities().stream().filter(id -> id.fingerprint().equals(alias)).findAny();
  }

  @Override
  public X509Certificate @Nullable [] getCertificateChain(String alias) {
    return named(alias).map(id -> new X509Certificate[] {id.certificate()}).orElse(null);
  }

  @Override
  public @Nullable PrivateKey getPrivateKey(String alias) {
    return named(alias).map(Identity::key).orElse(null);
  }

  @Override
  public String chooseEngineClientAlias(String[] types, Principal[] issuers, SSLEngine engine) {
    return key().fingerprint();
  }

  @Override
  public String chooseEngineServerAlias(String type, Principal[] issuers, SSLEngine engine) {
    return key().fingerprint();
  }

  @Override
  public String chooseClientAlias(String[] types, Principal[] issuers, Socket socket) {
    return key().fingerprint();
  }

  @Override
  public String chooseServerAlias(String type, Principal[] issuers, Socket socket) {
    return key().fingerprint();
  }

  @Override
  public String[] getClientAliases(String type, Principal[] issuers) {
    return new String[] {key().fingerprint()};
  }

  @Override
  public String[] getServerAliases(String type, Principal[] issuers) {
    return getClientAliases(type, issuers);
  }

  /** Accepts the cluster's own certificates and no others. Host names play no part. */
  final class Trust extends X509ExtendedTrustManager {
    private void check(X509Certificate[] chain) throws CertificateException {
      if (!trusts(chain)) {
        throw new CertificateException("the other side has a different cluster key");
      }
    }

    @Override
    public void checkClientTrusted(X509Certificate[] chain, String type)
        throws CertificateException {
      check(chain);
    }

    @Override
    public void checkClientTrusted(X509Certificate[] chain, String type, Socket socket)
        throws CertificateException {
      check(chain);
    }

    @Override
    public void checkClientTrusted(X509Certificate[] chain, String type, SSLEngine engine)
        throws CertificateException {
      check(chain);
    }

    @Override
    public void checkServerTrusted(X509Certificate[] chain, String type)
        throws CertificateException {
      check(chain);
    }

    @Override
    public void checkServerTrusted(X509Certificate[] chain, String type, Socket socket)
        throws CertificateException {
      check(chain);
    }

    @Override
    public void checkServerTrusted(X509Certificate[] chain, String type, SSLEngine engine)
        throws CertificateException {
      check(chain);
    }

    @Override
    public X509Certificate[] getAcceptedIssuers() {
      return new X509Certificate[0];
    }
  }
}
