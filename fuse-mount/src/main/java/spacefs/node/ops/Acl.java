package spacefs.node.ops;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.List;
import java.util.OptionalInt;
import java.util.Set;
import spacefs.core.Errno;
import spacefs.core.FsException;

/** A POSIX access control list, in the form that Linux gives as an extended attribute. */
final class Acl {
  static final ByteString ACCESS = ByteString.copyFromUtf8("system.posix_acl_access");
  static final ByteString DEFAULT = ByteString.copyFromUtf8("system.posix_acl_default");

  private static final int VERSION = 2;
  private static final int ENTRY_BYTES = 8;
  private static final int USER_OBJ = 0x01;
  private static final int USER = 0x02;
  private static final int GROUP_OBJ = 0x04;
  private static final int GROUP = 0x08;
  private static final int MASK = 0x10;
  private static final int OTHER = 0x20;

  private record Rule(int tag, int permissions, int id) {}

  private final List<Rule> rules = new ArrayList<>();

  /** Throws {@code EINVAL} if the value is not an ACL. */
  Acl(ByteString value) {
    ByteBuffer bytes = value.asReadOnlyByteBuffer().order(ByteOrder.LITTLE_ENDIAN);
    if (value.size() % ENTRY_BYTES != Integer.BYTES || bytes.getInt() != VERSION) {
      throw new FsException(Errno.EINVAL, "not an access control list");
    }
    while (bytes.hasRemaining()) {
      rules.add(new Rule(bytes.getShort(), bytes.getShort() & 7, bytes.getInt()));
    }
  }

  static boolean isName(ByteString name) {
    return name.equals(ACCESS) || name.equals(DEFAULT);
  }

  /** The permission bits, if the list says nothing that a mode cannot. */
  OptionalInt asMode() {
    if (!rules.stream().map(Rule::tag).toList().equals(List.of(USER_OBJ, GROUP_OBJ, OTHER))) {
      return OptionalInt.empty();
    }
    return OptionalInt.of(
        permissions(USER_OBJ) << 6 | permissions(GROUP_OBJ) << 3 | permissions(OTHER));
  }

  /** Judges a user who is neither root nor the owner, as acl(5) does. */
  boolean allows(int uid, Set<Integer> gids, int fileGid, int wanted) {
    List<Rule> matching =
        rules.stream().filter(rule -> rule.tag == USER && rule.id == uid).toList();
    if (matching.isEmpty()) {
      matching =
          rules.stream()
              .filter(
                  rule ->
                      rule.tag == GROUP_OBJ
                          ? gids.contains(fileGid)
                          : rule.tag == GROUP && gids.contains(rule.id))
              .toList();
    }
    if (matching.isEmpty()) {
      return (permissions(OTHER) & wanted) == wanted;
    }
    return matching.stream()
        .anyMatch(rule -> (rule.permissions & permissions(MASK) & wanted) == wanted);
  }

  /** A list without a mask masks nothing. */
  private int permissions(int tag) {
    return rules.stream()
        .filter(rule -> rule.tag == tag)
        .mapToInt(Rule::permissions)
        .findFirst()
        .orElse(tag == MASK ? 7 : 0);
  }
}
