package spacefs.server.posix;

import static spacefs.rpc.Wire.NOBODY;
import static spacefs.server.posix.LibC.C;

import java.util.Optional;
import spacefs.rpc.proto.Owner;

/**
 * Lets one thread of a server that runs as root act for a node's user.
 *
 * <p>The node's kernel has already checked the user's permissions, with groups that the server does
 * not know, so the thread keeps root's powers and takes only the user's ids: new files are born
 * with the right owner. A squashed root keeps no powers, so this kernel checks it as nobody.
 */
public final class Identity {

  private static final int CLONE_FS = 0x200;
  private static final int PR_SET_SECUREBITS = 28;
  private static final int SECBIT_NO_SETUID_FIXUP = 4;
  private static final int SYS_SETGROUPS = 116;
  private static final int CAPABILITY_VERSION_3 = 0x20080522;
  private static final int CAP_SYS_RESOURCE = 1 << 24;
  private static final boolean ROOT = C.geteuid() == 0;
  private static final int OWN_GROUP = C.getegid();

  /** Some containers forbid a thread a umask of its own. Files are then made one at a time. */
  private static volatile boolean sharesUmask;

  private final boolean rootSquash;

  public Identity(boolean rootSquash) {
    this.rootSquash = rootSquash;
  }

  public boolean squashesRoot() {
    return rootSquash;
  }

  public static boolean isRoot() {
    return ROOT;
  }

  /** Who owns every file that the server makes, if it cannot act for others. */
  public static Optional<Owner> ownerOfNewFiles() {
    return ROOT
        ? Optional.empty()
        : Optional.of(Owner.newBuilder().setUid(C.geteuid()).setGid(OWN_GROUP).build());
  }

  /** Readies the calling thread, and no other, to change the export. */
  public static void prepareThread() {
    // Nodes have applied their users' umasks. The rest of the process keeps its own.
    synchronized (Identity.class) {
      sharesUmask |= C.unshare(CLONE_FS) != 0;
      C.umask(0);
    }
    if (ROOT) {
      C.syscall(SYS_SETGROUPS, 0, 0);
      // With this capability, users' writes would pass their quotas.
      int[] header = {CAPABILITY_VERSION_3, 0};
      int[] sets = new int[6];
      if (C.capget(header, sets) == 0) {
        sets[0] &= ~CAP_SYS_RESOURCE;
        C.capset(header, sets);
      }
    }
  }

  /** Whether a node's user is the file's owner. A squashed root owns what nobody owns. */
  public boolean owns(int uid, Statx file) {
    return file.uid() == uid || (rootSquash && uid == 0 && file.uid() == NOBODY);
  }

  /** Makes a file under a umask, which the kernel ignores if the directory has a default ACL. */
  public static void withUmask(int umask, Runnable make) {
    if (sharesUmask) {
      synchronized (Identity.class) {
        underUmask(umask, make);
      }
    } else {
      underUmask(umask, make);
    }
  }

  private static void underUmask(int umask, Runnable make) {
    if (umask == 0) {
      make.run();
      return;
    }
    int before = C.umask(umask);
    try {
      make.run();
    } finally {
      C.umask(before);
    }
  }

  public void run(int uid, int gid, Runnable action) {
    if (!ROOT || (uid == 0 && gid == OWN_GROUP && !rootSquash)) {
      action.run();
      return;
    }
    boolean squashed = rootSquash && uid == 0;
    C.prctl(PR_SET_SECUREBITS, squashed ? 0 : SECBIT_NO_SETUID_FIXUP, 0, 0, 0);
    C.setfsgid(rootSquash && (squashed || gid == 0) ? NOBODY : gid);
    C.setfsuid(squashed ? NOBODY : uid);
    try {
      action.run();
    } finally {
      C.setfsuid(0);
      C.setfsgid(OWN_GROUP);
    }
  }
}
