package spacefs.rpc;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.hash.Hashing;
import com.google.common.primitives.Bytes;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.security.GeneralSecurityException;
import java.security.KeyFactory;
import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.security.PrivateKey;
import java.security.Signature;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.security.spec.ECGenParameterSpec;
import java.security.spec.PKCS8EncodedKeySpec;
import java.util.Base64;
import java.util.HexFormat;

/**
 * A P-256 key and the self-signed certificate that carries it through a TLS handshake. Every member
 * of a cluster shows the same certificate, and trusts by comparing certificates, so names and dates
 * in it mean nothing.
 */
record Identity(PrivateKey key, X509Certificate certificate) {
  private static final int INTEGER = 0x02;
  private static final int BIT_STRING = 0x03;
  private static final int OID = 0x06;
  private static final int UTF8_STRING = 0x0c;
  private static final int UTC_TIME = 0x17;
  private static final int GENERALIZED_TIME = 0x18;
  private static final int SEQUENCE = 0x30;
  private static final int SET = 0x31;
  private static final int VERSION_TAG = 0xa0;
  private static final String ECDSA_WITH_SHA256 = "2a8648ce3d040302";
  private static final String COMMON_NAME = "550403";

  static Identity generate() {
    try {
      KeyPairGenerator generator = KeyPairGenerator.getInstance("EC");
      generator.initialize(new ECGenParameterSpec("secp256r1"));
      KeyPair pair = generator.generateKeyPair();
      return new Identity(pair.getPrivate(), certificate(selfSigned(pair)));
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("This Java cannot make P-256 keys", e);
    }
  }

  static Identity decode(String key, String certificate) throws GeneralSecurityException {
    Base64.Decoder base64 = Base64.getDecoder();
    return new Identity(
        KeyFactory.getInstance("EC").generatePrivate(new PKCS8EncodedKeySpec(base64.decode(key))),
        certificate(base64.decode(certificate)));
  }

  /** Returns the two arguments of {@link #decode}, with a space between them. */
  String encode() {
    Base64.Encoder base64 = Base64.getEncoder();
    try {
      return base64.encodeToString(key.getEncoded())
          + " "
          + base64.encodeToString(certificate.getEncoded());
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException(e);
    }
  }

  /** A short public name for the key. */
  String fingerprint() {
    return Hashing.sha256()
        .hashBytes(certificate.getPublicKey().getEncoded())
        .toString()
        .substring(0, 16);
  }

  private static X509Certificate certificate(byte[] der) throws GeneralSecurityException {
    return (X509Certificate)
        CertificateFactory.getInstance("X.509").generateCertificate(new ByteArrayInputStream(der));
  }

  /** The least that RFC 5280 allows. The JDK reads certificates but has no API to write one. */
  private static byte[] selfSigned(KeyPair pair) throws GeneralSecurityException {
    byte[] algorithm = der(SEQUENCE, oid(ECDSA_WITH_SHA256));
    byte[] name =
        der(SEQUENCE, der(SET, der(SEQUENCE, oid(COMMON_NAME), text(UTF8_STRING, "spacefs"))));
    byte[] body =
        der(
            SEQUENCE,
            der(VERSION_TAG, der(INTEGER, new byte[] {2})),
            der(INTEGER, new byte[] {1}),
            algorithm,
            name,
            der(
                SEQUENCE,
                text(UTC_TIME, "700101000000Z"),
                text(GENERALIZED_TIME, "99991231235959Z")),
            name,
            pair.getPublic().getEncoded());
    Signature signer = Signature.getInstance("SHA256withECDSA");
    signer.initSign(pair.getPrivate());
    signer.update(body);
    return der(SEQUENCE, body, algorithm, der(BIT_STRING, new byte[] {0}, signer.sign()));
  }

  private static byte[] oid(String hex) {
    return der(OID, HexFormat.of().parseHex(hex));
  }

  private static byte[] text(int tag, String text) {
    return der(tag, text.getBytes(UTF_8));
  }

  private static byte[] der(int tag, byte[]... parts) {
    byte[] value = Bytes.concat(parts);
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    out.write(tag);
    if (value.length > 0xff) {
      out.write(0x82);
      out.write(value.length >> 8);
    } else if (value.length > 0x7f) {
      out.write(0x81);
    }
    out.write(value.length);
    out.writeBytes(value);
    return out.toByteArray();
  }
}
