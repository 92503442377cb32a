package spacefs.node.ops;

import static spacefs.rpc.Wire.NOBODY;

import com.google.protobuf.ByteString;
import java.util.Optional;
import java.util.Set;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.node.coherence.AttributeTokens;
import spacefs.node.coherence.Requests;
import spacefs.node.inode.Attributes;
import spacefs.node.inode.Inode;
import spacefs.node.inode.OpenHandle;
import spacefs.node.inode.OpenHandles;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.proto.FileState;
import spacefs.vfs.Caller;
import spacefs.vfs.KernelCache;

/**
 * Checks permissions where the kernel has not, or cannot be relied on to: for a squashed root, for
 * work done on a user's behalf, for ACLs where the binding knows none, and against an owner that
 * another node has changed.
 */
final class Access {
  static final int READ = 4;
  static final int WRITE = 2;
  static final int SEARCH = 1;

  private final NodeLock lock;
  private final Session session;
  private final KernelCaches kernel;
  private final AttributeTokens attributeTokens;
  private final OpenHandles handles;

  Access(
      Session session, KernelCaches kernel, AttributeTokens attributeTokens, OpenHandles handles) {
    this.handles = handles;
    lock = session.lock();
    this.session = session;
    this.kernel = kernel;
    this.attributeTokens = attributeTokens;
  }

  /** Judges by the attributes that the node has. The caller sees that they are fresh. */
  boolean allows(Wait wait, Inode inode, int uid, Set<Integer> gids, int wanted) {
    Attributes file;
    synchronized (lock) {
      file = inode.attributes();
    }
    ByteString acl =
        uid == 0 || uid == file.uid() ? ByteString.EMPTY : aclOf(wait, inode, file.rest());
    if (!acl.isEmpty()) {
      return new Acl(acl).allows(uid, gids, file.gid(), wanted);
    }
    int shift = uid == file.uid() ? 6 : gids.contains(file.gid()) ? 3 : 0;
    return uid == 0 || ((file.mode() >> shift) & wanted) == wanted;
  }

  private ByteString aclOf(Wait wait, Inode inode, FileState file) {
    return !file.getHasXattrs() || file.hasAccessAcl()
        ? file.getAccessAcl()
        : fetchAcl(wait, inode, Acl.ACCESS);
  }

  /** Asks the server for one of a file's two ACLs. It is empty if there is none. */
  ByteString fetchAcl(Wait wait, Inode inode, ByteString name) {
    try {
      return session
          .rpcs()
          .call(wait, Requests.about(inode).setName(name).setGetXattr(Requests.NONE))
          .getData();
    } catch (FsException e) {
      if (e.errno() == Errno.ENODATA || e.errno() == Errno.EOPNOTSUPP) {
        return ByteString.EMPTY;
      }
      throw e;
    }
  }

  boolean isSquashed(Caller caller) {
    return caller.uid() == 0 && session.welcome().getRootSquash();
  }

  /** Follows the kernel's own check, so the attributes are fresh. */
  void check(Wait wait, Inode inode, int wanted) {
    Caller caller = wait.caller();
    boolean allowed =
        isSquashed(caller)
            ? allows(wait, inode, NOBODY, Set.of(NOBODY), wanted)
            : !mayHaveUncheckedAcl(caller, inode)
                || allows(wait, inode, caller.uid(), caller.groups(), wanted);
    if (!allowed) {
      throw new FsException(Errno.EACCES);
    }
  }

  boolean kernelChecksAcls() {
    return kernel.can(KernelCache.Ability.CHECK_ACLS);
  }

  private boolean mayHaveUncheckedAcl(Caller caller, Inode inode) {
    if (caller.uid() == 0 || kernelChecksAcls()) {
      return false;
    }
    synchronized (lock) {
      return inode.hasXattrs();
    }
  }

  /**
   * For a change that only the file's owner may make. The kernel judges those by the owner that it
   * last heard of, without asking.
   *
   * @param kernelChecked whether the kernel has made its own check
   * @return whether the caller is let through as the owner, which the server then checks again
   */
  boolean checkOwner(Wait wait, Inode inode, boolean kernelChecked) {
    Caller caller = wait.caller();
    if (caller.uid() == 0) {
      return false;
    }
    Owner owner = ownerOf(wait, inode);
    if (owner.uid != caller.uid()
        && (owner.changed || !kernelChecked)
        && !caller.mayActAsOwner(owner.uid)) {
      throw new FsException(Errno.EPERM);
    }
    return owner.uid == caller.uid();
  }

  /** Takes set-group-ID out of a new mode, if the kernel let it through for the wrong group. */
  int checkSetgid(Wait wait, Inode inode, int mode) {
    if ((mode & FileMode.S_ISGID) == 0 || wait.caller().uid() == 0) {
      return mode;
    }
    Owner owner = ownerOf(wait, inode);
    boolean allowed =
        !owner.changed
            || wait.caller().groups().contains(owner.gid)
            || wait.caller().mayActAsOwner(owner.uid);
    return allowed ? mode : mode & ~FileMode.S_ISGID;
  }

  /** Set-ID bits may be taken from a file by its owner, and by whoever writes to it. */
  void checkMayDropSetId(Wait wait, Inode inode) {

    if (!handles.any(inode, OpenHandle::isWritable)) {
      checkOwner(wait, inode, false);
    }
  }

  /** For removing or replacing a name. In a sticky directory, that is for the two owners. */
  void checkRemoval(Wait wait, Inode directory, ByteString name) {
    checkUnsquashed(wait, directory, WRITE | SEARCH);
    synchronized (lock) {
      if ((directory.mode() & FileMode.S_ISVTX) == 0
          || wait.caller().uid() == 0
          || wait.caller().uid() == directory.uid()) {
        return;
      }
    }
    Optional<Integer> newOwner =
        attributeTokens.find(
            wait,
            directory,
            name,
            (file, grant) ->
                Optional.ofNullable(file)
                    .filter(one -> one.kernel().hasOldOwner())
                    .map(Inode::uid));
    if (newOwner
        .filter(uid -> uid != wait.caller().uid() && !wait.caller().mayActAsOwner(uid))
        .isPresent()) {
      throw new FsException(Errno.EPERM);
    }
  }

  /** As {@link #check}, for a change in which the server checks a squashed root itself. */
  void checkUnsquashed(Wait wait, Inode inode, int wanted) {
    if (wait.caller().uid() != 0) {
      check(wait, inode, wanted);
    }
  }

  private record Owner(int uid, int gid, boolean changed) {}

  private Owner ownerOf(Wait wait, Inode inode) {
    return attributeTokens.with(
        wait, inode, grant -> new Owner(inode.uid(), inode.gid(), inode.kernel().hasOldOwner()));
  }
}
