package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import spacefs.core.Errno;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.Rename;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.SetAttributes;
import spacefs.rpc.proto.SetXattr;

/** Owners, ACLs, unnamed files, whiteouts and birth times, as the server provides them. */
@Tag("mounts")
class PosixSurfaceTest extends ServedExport {
  private static final String ACCESS = "system.posix_acl_access";
  private static final int USER = 1234;

  @Test
  void aFormerOwnerCannotChangeTheMode() {
    sh("touch f; chmod 644 f; chown 1234 f");
    FileRef file = lookup("f").getFile();
    Request.Builder chmod = on(file).setUid(USER).setAsOwner(true);
    ok(chmod.setSetAttributes(SetAttributes.newBuilder().setMode(0600)));
    sh("chown 99 f");

    chmod.setSetAttributes(SetAttributes.newBuilder().setMode(04755));
    assertThat(node.call(chmod).getErrno()).isEqualTo(Errno.EPERM);
    assertThat(sh("stat -c %a f")).isEqualTo("600");
  }

  @Test
  void aNewOwnerIsAnnouncedToANodeThatHoldsNoToken() {
    sh("touch f");
    FileRef file = lookup("f").getFile();
    RawNode other = join(hello(2));
    other.call(on(file).setSetAttributes(SetAttributes.newBuilder().setMode(0600)));
    awaitRecall(file, recall -> recall.getAttributes() && !recall.getOwner());

    other.call(on(file).setSetAttributes(SetAttributes.newBuilder().setUid(USER)));
    awaitRecall(file, Recall::getOwner);
    sh("chgrp 99 f");
    awaitRecall(file, Recall::getOwner);
  }

  @Test
  void aDefaultAclOverridesTheUmask() {
    Make.Builder masked = Make.newBuilder().setMode(0100600).setMasked(0066);
    FileState plain = make(root, "plain", masked);
    ok(in(root, "system.posix_acl_default").setSetXattr(acl(1)));
    FileState inheriting = make(root, "inheriting", masked);

    assertThat(plain.getMode()).isEqualTo(0100600);
    assertThat(plain.getFirstMode()).isTrue();
    assertThat(inheriting.getMode()).isEqualTo(0100664);
    assertThat(inheriting.getFirstMode()).isFalse();
    assertThat(inheriting.getAccessAcl()).isNotEmpty();
  }

  @Test
  void aUserSetsAnAclWhichTravelsWithTheStateIfItIsShort() {
    Make.Builder setgid = Make.newBuilder().setMode(0102774);
    FileRef file = ok(in(root, "f").setUid(USER).setMake(setgid)).getSubject().getState().getFile();
    Request.Builder asUser = in(file, ACCESS).setUid(USER).setGid(USER).setAsOwner(true);

    FileState withAcl = ok(asUser.setSetXattr(acl(1))).getSubject().getState();
    assertThat(withAcl.getAccessAcl()).isEqualTo(acl(1).getValue());
    assertThat(withAcl.getNoCapabilities()).isTrue();
    assertThat(withAcl.getMode()).isEqualTo(0102774);
    assertThat(withAcl.getFirstMode()).isFalse();

    FileState withLongAcl =
        ok(asUser.setSetXattr(acl(100).setClearSetgid(true))).getSubject().getState();
    assertThat(withLongAcl.hasAccessAcl()).isFalse();
    assertThat(withLongAcl.getMode()).isEqualTo(0100774);
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "mount -t tmpfs none d"})
  void anUnnamedFileCanBeLinkedOnlyUntilItHasHadAName(String mount) {
    sh("mkdir d;" + mount);
    FileRef directory = lookup("d").getFile();
    FileState made = make(directory, "", unnamed());
    assertThat(made.getLinks()).isZero();
    assertThat(export.resolve("d")).isEmptyDirectory();

    ok(in(directory, "f").setLink(made.getFile()));
    assertThat(lookup("d/f").getFile()).isEqualTo(made.getFile());
    assertThat(sh("stat -c %h d/f")).isEqualTo("1");

    ok(in(directory, "f").setRemove(false));
    assertThat(node.call(in(directory, "g").setLink(made.getFile())).getErrno())
        .isEqualTo(Errno.ENOENT);
  }

  @Test
  void anUnnamedFileOutlastsARestartAndEndsWithItsLastUser() {
    FileRef kept = make(root, "", unnamed()).getFile();
    FileRef dropped = make(root, "", unnamed()).getFile();
    stop();
    serve(kept, dropped);

    ok(in(root, "f").setLink(kept));
    assertThat(stateOf(dropped).getLinks()).isZero();
    release(dropped);
    eventually("nothing is kept", () -> sh("ls ../state/unlinked").isEmpty());
  }

  @Test
  void aRenameCanLeaveAWhiteout() {
    sh("touch a");
    Rename.Builder rename =
        Rename.newBuilder().setNewParent(root).setNewName(ByteString.copyFromUtf8("b")).setFlags(4);

    FileState left =
        ok(in(root, "a").setRename(rename)).getListing().getNames(0).getGrant().getState();
    assertThat(left.getMode()).isEqualTo(0020000);
    assertThat(export.resolve("b")).isRegularFile();
  }

  @Test
  void theBirthTimeIsTheExports() {
    String birth = sh("touch -d 2001-01-01 f; stat -c %W f");

    assertThat(lookup("f").getBirth().getSeconds()).isEqualTo(Long.parseLong(birth));
  }

  private static Make.Builder unnamed() {
    return Make.newBuilder().setMode(0100600).setUnnamed(true);
  }

  /** The mode 774, and read access for some named users, in the kernel's encoding. */
  private static SetXattr.Builder acl(int namedUsers) {
    ByteBuffer acl = ByteBuffer.allocate(36 + 8 * namedUsers).order(ByteOrder.LITTLE_ENDIAN);
    acl.putInt(2).putInt(0x7_0001).putInt(-1);
    for (int user = 1; user <= namedUsers; user++) {
      acl.putInt(0x4_0002).putInt(user);
    }
    acl.putInt(0x4_0004).putInt(-1).putInt(0x7_0010).putInt(-1).putInt(0x4_0020).putInt(-1);
    return SetXattr.newBuilder().setValue(ByteString.copyFrom(acl.flip()));
  }
}
