package spacefs.node.ops;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.node.coherence.AttributeTokens;
import spacefs.node.coherence.Requests;
import spacefs.node.inode.Directory;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.ListedName;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.Rename;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.vfs.Caller;
import spacefs.vfs.Entry;
import spacefs.vfs.Names;

/**
 * Makes, removes and moves names. Unless the node can log that, the server does it, and the node
 * keeps its cache in step.
 */
final class NameChanges {
  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final AttributeTokens attributeTokens;
  private final LocalChanges local;

  NameChanges(
      Session session,
      FileTables files,
      KernelCaches kernel,
      AttributeTokens attributeTokens,
      LocalChanges local) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    this.attributeTokens = attributeTokens;
    this.local = local;
  }

  Entry make(Wait wait, Inode parent, ByteString name, Make.Builder make) {
    Entry logged = local.make(wait, parent, Names.checked(name), make);
    if (logged != null) {
      return logged;
    }
    make.setDelegate(session.options().logsNames() && FileMode.isDirectory(make.getMode()));
    return change(
        wait,
        parent,
        name,
        Requests.about(parent, wait.caller()).setMake(make),
        reply -> {
          Inode made = requireNonNull(attributeTokens.subjectOf(reply));
          rebind(parent, name, made, reply);
          if (made.isDirectory() && !reply.getRepeated()) {
            made.directory().madeEmpty();
          }
        },
        reply -> {
          Inode made = requireNonNull(attributeTokens.subjectOf(reply));
          return kernel
              .replies()
              .entry(parent, name, made, kernel.replies().uncached(made, reply.getSubject()));
        });
  }

  Entry makeUnnamed(Wait wait, Inode parent, Make.Builder make) {
    if (!session.speaks(Wire.POSIX_PROTOCOL)) {
      throw new FsException(Errno.EOPNOTSUPP);
    }
    return session
        .rpcs()
        .call(
            wait,
            Requests.about(parent, wait.caller()).setMake(make.setUnnamed(true)),
            reply -> {},
            reply -> {
              Inode made = requireNonNull(attributeTokens.subjectOf(reply));
              files.inodes().lookedUp(made);
              return new Entry(
                  made.number(), kernel.replies().uncached(made, reply.getSubject()), 0);
            });
  }

  /** The request for a new file of this type and mode, less the caller's umask. */
  static Make.Builder describe(Caller caller, int mode) {
    return Make.newBuilder().setMode(mode & ~caller.umask()).setMasked(mode & caller.umask());
  }

  Entry link(Wait wait, Inode inode, Inode parent, ByteString name) {
    Entry logged = local.link(wait, inode, parent, Names.checked(name));
    if (logged != null) {
      return logged;
    }
    change(
        wait,
        parent,
        name,
        Requests.about(parent, wait.caller()).setLink(Wire.ref(inode.id())),
        reply -> rebind(parent, name, inode, reply),
        reply -> reply);
    return attributeTokens.with(
        wait,
        inode,
        grant ->
            kernel.replies().entry(parent, name, inode, kernel.replies().uncached(inode, grant)));
  }

  void remove(Wait wait, Inode parent, ByteString name, boolean directory) {
    if (local.remove(wait, parent, Names.checked(name), directory)) {
      return;
    }
    change(
        wait,
        parent,
        name,
        Requests.about(parent, wait.caller()).setRemove(directory),
        reply -> rebind(parent, name, null, reply),
        reply -> reply);
  }

  void rename(
      Wait wait, Inode parent, ByteString name, Inode newParent, ByteString newName, int flags) {
    Names.checked(newName);
    Rename.Builder rename =
        Rename.newBuilder()
            .setNewParent(Wire.ref(newParent.id()))
            .setNewName(newName)
            .setFlags(flags);
    if (local.rename(wait, parent, Names.checked(name), newParent, rename)) {
      return;
    }
    try {
      change(
          wait,
          parent,
          name,
          Requests.about(parent, wait.caller()).setRename(rename),
          reply -> {
            Directory.Name from = rebind(parent, name, occupant(reply, 0), reply);
            Directory.Name to = rebind(newParent, newName, occupant(reply, 1), reply);
            from.renamedTo(to);
            Directory moved = to.inode() == null ? null : to.inode().cachedDirectory();
            if (moved != null) {
              moved.changed(); // Its dot-dot.
            }
          },
          reply -> reply);
    } catch (FsException e) {
      invalidate(newParent, newName, e);
      throw e;
    }
  }

  private @Nullable Inode occupant(Reply reply, int index) {
    ListedName listed = reply.getListing().getNames(index);
    return listed.hasGrant() ? files.inodes().apply(listed.getGrant()) : null;
  }

  @CanIgnoreReturnValue
  private Directory.Name rebind(Inode parent, ByteString name, @Nullable Inode inode, Reply reply) {
    Directory directory = parent.directory();
    Directory.Name bound = parent.bind(name, inode);
    directory.changed(name);
    if (reply.getRepeated() || reply.getShared()) {
      directory.invalidate(name);
    }
    if (inode == null) {
      files.inodes().admitNegativeName();
    }
    return bound;
  }

  @CanIgnoreReturnValue
  private <T> T change(
      Wait wait,
      Inode parent,
      ByteString name,
      Request.Builder request,
      Consumer<Reply> inOrder,
      Function<Reply, T> finish) {
    try {
      return session.rpcs().call(wait, request.setName(name), inOrder, finish);
    } catch (FsException e) {
      invalidate(parent, name, e);
      throw e;
    }
  }

  /**
   * The server knows better, or the call was given up and may yet take effect behind the kernel's
   * back.
   */
  private void invalidate(Inode parent, ByteString name, FsException failure) {
    int errno = failure.errno();
    if (errno == Errno.EEXIST
        || errno == Errno.ENOENT
        || errno == Errno.EINTR
        || errno == Errno.ETIMEDOUT) {
      synchronized (lock) {
        parent.endDelegation();
        parent.directory().invalidate(name);
        kernel.names().expire(parent, List.of(name));
        kernel.inodes().dropAttributes(parent);
      }
    }
  }
}
